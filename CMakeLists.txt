cmake_minimum_required(VERSION 3.18)
project(eegsieve LANGUAGES CXX)

option(EEGSIEVE_WERROR "Treat warnings as errors" OFF)
option(EEGSIEVE_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(cpp)
if(NOT MSVC)
  add_compile_options(-Wall -Wextra -Wshadow -ffp-contract=fast -fno-math-errno)
  if(EEGSIEVE_WERROR)
    add_compile_options(-Werror)
  endif()
  if(EEGSIEVE_SANITIZE)
    add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -g1 -O1)
    add_link_options(-fsanitize=address,undefined)
  endif()
endif()

file(GLOB kernel_sources CONFIGURE_DEPENDS cpp/kernels/*/*.cpp)
file(GLOB shared_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp cpp/support/*.cpp)

add_library(shared OBJECT ${shared_sources})
set_target_properties(shared PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)  # pybind11 once
target_link_libraries(shared PUBLIC pybind11::module Threads::Threads)

# Each SIMD level is a module of its own. No symbol is shared between them, so the linker cannot
# hand an old CPU an AVX copy of an inline function.
function(add_simd_level level)
  Python_add_library(${level} MODULE WITH_SOABI ${kernel_sources})
  target_compile_options(${level} PRIVATE ${ARGN})
  target_link_libraries(${level} PRIVATE shared)
  target_precompile_headers(${level} PRIVATE cpp/support/rows.hpp cpp/support/simd.hpp cpp/support/threads.hpp <vector>)
  set_target_properties(${level} PROPERTIES OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${level})
  install(TARGETS ${level} DESTINATION eegsieve/_simd/${level})
endfunction()

add_simd_level(baseline)
if(NOT MSVC AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_simd_level(avx2 -mavx2 -mfma)
  add_simd_level(avx512 -mavx512f -mavx512dq -mavx512vl -mfma -mprefer-vector-width=512)
endif()
