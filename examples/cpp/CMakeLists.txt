cmake_minimum_required(VERSION 3.18)
project(analyse LANGUAGES CXX)

find_package(Torch REQUIRED)

add_executable(analyse analyse.cpp)
target_compile_features(analyse PRIVATE cxx_std_17)
target_link_libraries(analyse PRIVATE ${TORCH_LIBRARIES})
