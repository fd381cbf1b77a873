build_lib_example(
  NAME ulsched-minimal
  SOURCE_FILES ulsched-minimal.cc
  LIBRARIES_TO_LINK ${libulsched} ${liblte}
)
