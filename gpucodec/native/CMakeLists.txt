cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec LANGUAGES CXX)

option(GPC_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(GPC_FUZZ "With Clang and GPC_SANITIZE: add coverage for the fuzzer" OFF)
set(GPC_ONLY "" CACHE STRING "Build these instruction sets only")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS */*.cpp)
list(FILTER sources EXCLUDE REGEX processor.cpp)

include_directories(. ../../cuda_kernels)

# Each instruction set is a module of its own, so that no inline function can leak between them.
set(instruction_sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND instruction_sets avx2)
endif()
if(GPC_ONLY)
  set(instruction_sets ${GPC_ONLY})
endif()
set(flags_avx2 -mavx2 -mbmi -mbmi2 -mlzcnt -mpopcnt -mmovbe -mtune=haswell
    # GCC would otherwise rebuild each vector constant inside the loops, in three instructions.
    $<$<CXX_COMPILER_ID:GNU>:-mtune-ctrl=^inter_unit_moves_to_vec> $<$<CXX_COMPILER_ID:GNU>:-mno-stv>)

foreach(name IN LISTS instruction_sets)
  nanobind_add_module(_${name} NOMINSIZE ${sources})
  target_compile_definitions(_${name} PRIVATE GPC_MODULE=_${name} gpc=gpc_${name})
  # Contraction would change float results between machines. Damaged files may overflow integers.
  target_compile_options(_${name} PRIVATE ${flags_${name}} -ffp-contract=off -fno-math-errno
                         -fwrapv -fno-strict-aliasing -Wall -Wextra -Wno-psabi
                         $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized -Wno-uninitialized>)
  if(GPC_SANITIZE)  # The run-time libraries are preloaded into Python.
    target_compile_definitions(_${name} PRIVATE GPC_SANITIZE)
    target_compile_options(_${name} PRIVATE -O1 -g1 -fsanitize=address,undefined -fno-sanitize=vptr -fno-sanitize-recover=all)
  endif()
  if(GPC_FUZZ)
    target_compile_options(_${name} PRIVATE -fsanitize=fuzzer-no-link -fno-sanitize=function)
  endif()
  install(TARGETS _${name} LIBRARY DESTINATION gpucodec/native)
endforeach()

install(DIRECTORY ../../cuda_kernels DESTINATION gpucodec)

nanobind_add_module(_processor bind/processor.cpp)
install(TARGETS _processor LIBRARY DESTINATION gpucodec/native)
