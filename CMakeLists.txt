cmake_minimum_required(VERSION 3.20)

file(STRINGS python/nwsmrs/core/version.py version_line)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
set(CMAKE_BUILD_TYPE Release CACHE STRING "")  # or clang-cl would default to Debug
project(nwsmrs VERSION ${version} LANGUAGES CXX)

option(NWSMRS_PYTHON "Build the Python extension" OFF)
option(NWSMRS_TESTS "Build the C++ tests" OFF)
option(NWSMRS_WERROR "Treat warnings as errors" OFF)
option(NWSMRS_PRECOMPILE "Precompile the standard headers, which shortens a build without ccache" OFF)
set(NWSMRS_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")
set(NWSMRS_VECTOR_FLAGS "" CACHE STRING "Further flags for the innermost loops alone")

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "nwsmrs needs the vector extensions of GCC or Clang. Add \"C++ Clang tools "
    "for Windows\" in the Visual Studio Installer, and configure with -T ClangCL")
endif()
if(MSVC)
  # clang-cl takes GCC's flags behind this prefix, and its -Wall means every warning there is.
  set(gnu "/clang:")
  add_compile_options(/W4 /utf-8)
  add_compile_definitions(_CRT_SECURE_NO_WARNINGS)
else()
  add_compile_options(-Wall -Wextra)
endif()
if(MINGW)
  add_link_options(-static)  # or the compiler's own DLLs would have to go along
endif()
if(WIN32 AND NOT NWSMRS_PYTHON)
  # A program finds the DLL only beside itself.
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
endif()

# No fast-math: statuses depend on NaN checks. Signals are scaled on entry, so complex products
# need no guard against overflow.
add_compile_options(-Wshadow ${gnu}-fno-math-errno)
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-fcx-limited-range HAS_LIMITED_RANGE)
if(HAS_LIMITED_RANGE AND NOT MSVC)
  add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-fcx-limited-range>)
endif()
if(NWSMRS_WERROR)
  add_compile_options(-Werror)
endif()
if(NWSMRS_SANITIZE)
  add_compile_options(-fsanitize=${NWSMRS_SANITIZE} -fno-sanitize-recover=all -g1)
  add_link_options(-fsanitize=${NWSMRS_SANITIZE})
  if(NWSMRS_SANITIZE MATCHES "undefined")
    # GCC leaves out the check for a NaN or a huge number that becomes an index.
    add_compile_options(-fsanitize=float-cast-overflow -D_GLIBCXX_ASSERTIONS)
  endif()
endif()

if(NWSMRS_PRECOMPILE)
  file(CONFIGURE OUTPUT headers.cpp CONTENT "")
  add_library(headers OBJECT ${PROJECT_BINARY_DIR}/headers.cpp)
  target_precompile_headers(headers PRIVATE
    <algorithm> <array> <complex> <functional> <memory> <numeric> <optional> <span> <vector>)
endif()
function(share_headers target)
  if(NWSMRS_PRECOMPILE)
    target_precompile_headers(${target} REUSE_FROM headers)
    target_compile_options(${target} PRIVATE ${CMAKE_CXX_COMPILE_OPTIONS_PIC})  # as they were built
  endif()
endfunction()

file(GLOB core_sources CONFIGURE_DEPENDS cpp/src/*/*.cpp)
add_library(nwsmrs_core STATIC ${core_sources})
target_include_directories(nwsmrs_core PUBLIC cpp/src)
share_headers(nwsmrs_core)
find_package(Threads REQUIRED)
target_link_libraries(nwsmrs_core PUBLIC Threads::Threads)

# The innermost loops, once per instruction set.
function(add_vector_table name lanes)
  add_library(vector_${name} OBJECT cpp/src/base/vector/table.cpp)
  target_include_directories(vector_${name} PRIVATE cpp/src)
  target_compile_definitions(vector_${name} PRIVATE
    NWSMRS_TABLE=kernels_${name} NWSMRS_NAME="${name}" NWSMRS_LANES=${lanes})
  target_compile_options(vector_${name} PRIVATE ${gnu}-ffp-contract=fast ${ARGN}
    ${NWSMRS_VECTOR_FLAGS})
  target_sources(nwsmrs_core PRIVATE $<TARGET_OBJECTS:vector_${name}>)
endfunction()
add_vector_table(baseline 2)
# The compiler knows its target, which need not be this machine's processor.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" TARGETS_X86)
if(TARGETS_X86)
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # On Windows GCC aligns the stack to 16 bytes, yet spills wider vectors as if aligned.
    set(unaligned -Wa,-muse-unaligned-vector-move)
  endif()
  add_vector_table(avx2 4 -mavx2 -mfma ${unaligned})
  add_vector_table(avx512 8 -mavx512f -mavx512dq -mavx512vl -mfma ${unaligned})
  set_source_files_properties(cpp/src/base/dispatch.cpp PROPERTIES COMPILE_DEFINITIONS NWSMRS_X86)
endif()

if(NWSMRS_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE nwsmrs_core)
  # One translation unit reads pybind11's headers once, which more than halves the build.
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  install(TARGETS _core DESTINATION nwsmrs)
else()
  add_subdirectory(cpp/capi)
endif()

if(NWSMRS_TESTS)
  if(NWSMRS_PYTHON)
    message(FATAL_ERROR "NWSMRS_TESTS needs the C library, which NWSMRS_PYTHON leaves out")
  endif()
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
