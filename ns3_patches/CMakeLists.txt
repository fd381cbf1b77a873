# The ulsched module. `ulsched ns3 install` puts it in contrib/ulsched, with the hook's sources in
# model/ulsched and the protocol in proto.

find_package(Protobuf QUIET)
find_package(Threads QUIET)
find_path(ULSCHED_ZMQ_INCLUDE_DIR zmq.h)
find_library(ULSCHED_ZMQ_LIBRARY zmq)
if(NOT (Protobuf_FOUND AND Protobuf_PROTOC_EXECUTABLE AND ULSCHED_ZMQ_INCLUDE_DIR
        AND ULSCHED_ZMQ_LIBRARY)
)
  message(
    FATAL_ERROR
      "contrib/ulsched needs ZeroMQ and protobuf. Install them (apt install libzmq3-dev "
      "libprotobuf-dev protobuf-compiler), or remove it with `ulsched ns3 uninstall`."
  )
endif()

# Recent protobuf releases need further libraries, which only pkg-config lists.
find_package(PkgConfig QUIET)
if(PKG_CONFIG_FOUND)
  pkg_check_modules(ULSCHED_PROTOBUF QUIET protobuf-lite)
endif()
if(NOT ULSCHED_PROTOBUF_LINK_LIBRARIES)
  set(ULSCHED_PROTOBUF_LINK_LIBRARIES ${Protobuf_LITE_LIBRARIES})
endif()

set(schema ${CMAKE_CURRENT_SOURCE_DIR}/proto/ulsched.proto)
set(generated ${CMAKE_CURRENT_BINARY_DIR}/ulsched.pb)
add_custom_command(
  OUTPUT ${generated}.cc ${generated}.h
  COMMAND ${Protobuf_PROTOC_EXECUTABLE} -I${CMAKE_CURRENT_SOURCE_DIR}/proto
          --cpp_out=${CMAKE_CURRENT_BINARY_DIR} ${schema}
  DEPENDS ${schema}
)
set_source_files_properties(${generated}.cc PROPERTIES COMPILE_OPTIONS -w)

include_directories(${CMAKE_CURRENT_SOURCE_DIR}/model)
include_directories(
  SYSTEM ${CMAKE_CURRENT_BINARY_DIR} ${Protobuf_INCLUDE_DIRS} ${ULSCHED_ZMQ_INCLUDE_DIR}
)

# The scheduler's header includes this one by a relative path.
configure_file(model/ulsched/types.h ${CMAKE_HEADER_OUTPUT_DIRECTORY}/ulsched/types.h COPYONLY)
install(FILES model/ulsched/types.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/ns3/ulsched)

file(GLOB sources CONFIGURE_DEPENDS helper/*.cc model/*.cc model/ulsched/*.cc)
build_lib(
  LIBNAME ulsched
  SOURCE_FILES ${sources} ${generated}.cc
  HEADER_FILES helper/ulsched-signalling-helper.h model/ulsched-ff-mac-scheduler.h
               model/ulsched-ue-mac.h
  LIBRARIES_TO_LINK ${liblte} ${ULSCHED_ZMQ_LIBRARY} ${ULSCHED_PROTOBUF_LINK_LIBRARIES}
                    ${CMAKE_THREAD_LIBS_INIT}
)
