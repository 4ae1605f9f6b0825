#include "batch.h"

PYBIND11_MODULE(_core, module) {
  using namespace nwsmrs;
  module.doc() = "The C++ kernels of nwsmrs. Private: use the functions of the package.";
  module.attr("MAX_LENGTH") = kMaxLength;
  module.def("instruction_set", [] { return kernels().name; });
  module.def("supported_instruction_sets", [] {
    std::vector<std::string> names;
    for (auto name = supported_instruction_sets(); *name; ++name) names.emplace_back(*name);
    return names;
  });
  bindings::bind_hankel(module);
  bindings::bind_voigt(module);
  bindings::bind_transients(module);
  bindings::bind_running(module);
  bindings::bind_sidebands(module);
  bindings::bind_schur(module);
  bindings::bind_fit(module);
  bindings::bind_imaging(module);
}
