cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec LANGUAGES CXX)

option(GPC_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(GPC_FUZZ "With Clang and GPC_SANITIZE: add coverage for the fuzzer" OFF)
set(GPC_ONLY "" CACHE STRING "Build these instruction sets only")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

set(instruction_sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND instruction_sets avx2 avx512)
endif()
if(GPC_ONLY)
  set(instruction_sets ${GPC_ONLY})
endif()
set(flags_avx2 -mavx2 -mbmi -mbmi2 -mlzcnt -mpopcnt -mmovbe -mtune=haswell
    # GCC would otherwise rebuild each vector constant inside the loops, in three instructions.
    $<$<CXX_COMPILER_ID:GNU>:-mtune-ctrl=^inter_unit_moves_to_vec> $<$<CXX_COMPILER_ID:GNU>:-mno-stv>)
# Skylake decodes a loop slowly if one of its jumps crosses a 32-byte boundary.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-Wa,-mbranches-within-32B-boundaries can_align_jumps)
if(can_align_jumps)
  list(APPEND flags_avx2 -Wa,-mbranches-within-32B-boundaries)
endif()
# VBMI2 leaves out Skylake, which slows its clock for wide vectors and gains nothing from them.
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vbmi -mavx512vbmi2)

nanobind_add_module(_processor bind/processor.cpp)
install(TARGETS _processor LIBRARY DESTINATION gpucodec/native)
set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

function(add_objects name)
  add_library(${name} OBJECT ${ARGN})
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_include_directories(${name} PRIVATE . ../../cuda_kernels)
  # Contraction would change float results between machines. Damaged files may overflow integers.
  target_compile_options(${name} PRIVATE -ffp-contract=off -fno-math-errno -fwrapv
                         -fno-strict-aliasing -Wall -Wextra -Wno-psabi
                         $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized -Wno-uninitialized>)
  if(GPC_SANITIZE)  # The run-time libraries are preloaded into Python.
    target_compile_definitions(${name} PRIVATE GPC_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -g1 -fsanitize=address,undefined -fno-sanitize=vptr -fno-sanitize-recover=all)
  endif()
  if(GPC_FUZZ)
    target_compile_options(${name} PRIVATE -fsanitize=fuzzer-no-link -fno-sanitize=function)
  endif()
endfunction()

# The bindings and the scalar code are compiled once, for any processor. So nothing that they
# include may depend on the width of a vector.
file(GLOB bindings CONFIGURE_DEPENDS bind/*.cpp)
list(FILTER bindings EXCLUDE REGEX "/(entry|processor).cpp$")
add_objects(bindings ${bindings})
target_link_libraries(bindings PRIVATE nanobind-static)
file(GLOB scalar CONFIGURE_DEPENDS common/*.cpp classical/*.cpp dataset/*.cpp)
list(FILTER scalar EXCLUDE REGEX "/dwt.cpp$")
add_objects(scalar ${scalar})
file(GLOB codecs CONFIGURE_DEPENDS codecs/*.cpp)
add_objects(codecs ${codecs})
set_target_properties(bindings scalar codecs PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
if(NOT GPC_SANITIZE)
  target_compile_options(bindings PRIVATE -Os)
endif()

function(add_vector_objects name instruction_set)
  if(NOT TARGET ${name})
    add_objects(${name} ${ARGN})
    target_compile_options(${name} PRIVATE ${flags_${instruction_set}})
    target_precompile_headers(${name} PRIVATE <cmath> <functional> <memory> <numeric> simd/arithmetic.hpp)
  endif()
endfunction()

# Each instruction set is a module of its own, so that no inline function can leak between them.
# The band coder stays at 256 bits, which are half a row of a block; and so do stacks, which gain
# nothing from more.
file(GLOB coder CONFIGURE_DEPENDS entropy/*.cpp stack/*.cpp)
file(GLOB vector CONFIGURE_DEPENDS simd/*.cpp wavelet/*.cpp jpeg/*.cpp resize/*.cpp bounds/*.cpp classical/dwt.cpp)
# Nothing here reads the floating-point flags, and comparisons that might set them would not be vectorised.
set_source_files_properties(bounds/bounds.cpp PROPERTIES COMPILE_OPTIONS -fno-trapping-math SKIP_PRECOMPILE_HEADERS ON)
foreach(name IN LISTS instruction_sets)
  string(REPLACE avx512 avx2 narrow ${name})
  add_vector_objects(coder_${narrow} ${narrow} ${coder})
  add_vector_objects(${name} ${name} ${vector})
  nanobind_add_module(_${name} bind/entry.cpp)
  target_compile_definitions(_${name} PRIVATE GPC_MODULE=_${name})
  target_link_libraries(_${name} PRIVATE coder_${narrow} ${name} scalar codecs bindings Threads::Threads)
  install(TARGETS _${name} LIBRARY DESTINATION gpucodec/native)
endforeach()

install(DIRECTORY ../../cuda_kernels DESTINATION gpucodec)
