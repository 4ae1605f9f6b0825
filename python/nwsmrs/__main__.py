import sys

from nwsmrs.cli import main

sys.exit(main())
