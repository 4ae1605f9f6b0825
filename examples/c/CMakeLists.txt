cmake_minimum_required(VERSION 3.20)
project(nwsmrs_example LANGUAGES C)

find_package(nwsmrs 0.1 REQUIRED)

add_executable(example example.c)
set_target_properties(example PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(example PRIVATE nwsmrs::nwsmrs m)
