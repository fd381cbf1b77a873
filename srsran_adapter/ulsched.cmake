# Adds the adapter to srsenb's MAC library. `ulsched srsran install` puts this file in
# srsenb/ulsched/, beside the hook and the schema, and includes it where that library is defined.

set(ULSCHED_DIR ${CMAKE_CURRENT_LIST_DIR})
set(ULSCHED_GENERATED_DIR ${CMAKE_CURRENT_BINARY_DIR}/ulsched)

find_package(PkgConfig REQUIRED)
pkg_check_modules(ULSCHED_LIBS libzmq protobuf-lite)
find_program(ULSCHED_PROTOC protoc)
if(NOT ULSCHED_LIBS_FOUND OR NOT ULSCHED_PROTOC)
  message(FATAL_ERROR "ulsched needs ZeroMQ and protobuf. Install them: "
                      "apt install libzmq3-dev libprotobuf-dev protobuf-compiler")
endif()

file(MAKE_DIRECTORY ${ULSCHED_GENERATED_DIR})
add_custom_command(
  OUTPUT ${ULSCHED_GENERATED_DIR}/ulsched.pb.cc ${ULSCHED_GENERATED_DIR}/ulsched.pb.h
  COMMAND ${ULSCHED_PROTOC} -I${ULSCHED_DIR}/proto --cpp_out=${ULSCHED_GENERATED_DIR}
          ${ULSCHED_DIR}/proto/ulsched.proto
  DEPENDS ${ULSCHED_DIR}/proto/ulsched.proto
  VERBATIM)

# Any installation that changes a file rewrites the manifest, and so renews the list of sources.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${ULSCHED_DIR}/manifest.json)
file(GLOB ULSCHED_SOURCES ${ULSCHED_DIR}/hook/ulsched/*.cc ${ULSCHED_DIR}/core/*.cc)

add_library(ulsched_core STATIC ${ULSCHED_SOURCES} ${ULSCHED_GENERATED_DIR}/ulsched.pb.cc)
target_include_directories(ulsched_core PRIVATE ${ULSCHED_DIR}/hook)
target_include_directories(ulsched_core SYSTEM PRIVATE ${ULSCHED_GENERATED_DIR})
target_compile_options(ulsched_core PRIVATE ${ULSCHED_LIBS_CFLAGS})
if(ULSCHED_LIBS_protobuf-lite_VERSION VERSION_GREATER 4)  # newer protobuf headers need it
  target_compile_options(ulsched_core PRIVATE -std=c++17)
endif()
target_link_libraries(ulsched_core ${ULSCHED_LIBS_LDFLAGS} pthread)

# Only our own source gets the hook's headers, so that the rest of srsRAN is not compiled again.
target_sources(srsenb_mac PRIVATE ${ULSCHED_DIR}/srsenb/sched_ulsched.cc)
set_source_files_properties(${ULSCHED_DIR}/srsenb/sched_ulsched.cc
                            PROPERTIES COMPILE_FLAGS "-I\"${ULSCHED_DIR}/hook\"")
target_link_libraries(srsenb_mac ulsched_core)
