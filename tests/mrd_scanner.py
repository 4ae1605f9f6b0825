"""A scanner made of nothing but the `ismrmrd` package and a socket."""

import io
import socket
import struct

import ismrmrd
import numpy as np


def header(mhz=123.2, more=""):
    """As a scanner ends it, with a NUL."""
    xml = (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        f"<experimentalConditions><H1resonanceFrequency_Hz>{round(mhz * 1e6)}"
        f"</H1resonanceFrequency_Hz></experimentalConditions>{more}</ismrmrdHeader>"
    )
    return xml.encode() + b"\0"


def sequence(more=""):
    """That of the simulated scans."""
    timing = "<TR>3000</TR><TE>30</TE><sequence_type>PRESS</sequence_type>"
    return f"<sequenceParameters>{timing}{more}</sequenceParameters>"


def acquisition(fids, dwell, flag=None, counters=None, **fields):
    made = ismrmrd.Acquisition.from_array(np.atleast_2d(fids), sample_time_us=dwell * 1e6, **fields)
    if flag:
        made.set_flag(flag)
    for name, value in (counters or {}).items():
        setattr(made.idx, name, value)
    return made


def transients(scan):
    coils = scan.fid.shape[-2] if "DIM_COIL" in scan.axes else 1
    return [acquisition(fids, scan.dwell) for fids in scan.fid.reshape(-1, coils, scan.length)]


def stream(*items, close=True):
    """Bytes among the items are an XML header."""
    buffer = io.BytesIO()
    serializer = ismrmrd.ProtocolSerializer(buffer)
    for item in items:
        if isinstance(item, bytes):
            buffer.write(struct.pack("<HI", 3, len(item)) + item)
        else:
            serializer.serialize(item)
    if close:
        serializer.close()
    return buffer.getvalue()


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=120)


def replies(connection):
    with connection.makefile("rb") as file:
        return list(ismrmrd.ProtocolDeserializer(file).deserialize())


def talk(port, data):
    with connect(port) as connection:
        connection.sendall(data)
        return replies(connection)


def relative_error(found, wanted):
    return np.linalg.norm(np.ravel(found) - np.ravel(wanted)) / np.linalg.norm(wanted)
