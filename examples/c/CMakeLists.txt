cmake_minimum_required(VERSION 3.20)
project(nwsmrs_example LANGUAGES C)

find_package(nwsmrs 0.1 REQUIRED)

foreach(program example job)
  add_executable(${program} ${program}.c)
  set_target_properties(${program} PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
  target_link_libraries(${program} PRIVATE nwsmrs::nwsmrs $<$<BOOL:${UNIX}>:m>)
endforeach()
