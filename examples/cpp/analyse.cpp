// Runs a whole export on a file of float32 samples in µV, one lead after another.

#include <torch/csrc/jit/runtime/graph_executor.h>
#include <torch/script.h>

#include <filesystem>
#include <iomanip>
#include <iostream>

int main(int argc, char** argv) try {
  if (argc != 5) {
    std::cerr << "usage: analyse MODEL.pt SIGNALS.f32 N_LEADS FS\n";
    return 2;
  }
  // TorchScript's optimiser would spend far longer on the first calls than it ever saves. This is set for each thread.
  torch::jit::GraphOptimizerEnabledGuard optimiser(false);
  c10::InferenceMode no_gradients;

  auto model = torch::jit::load(argv[1]);
  const int64_t n_values = std::filesystem::file_size(argv[2]) / sizeof(float);
  auto signals = torch::from_file(argv[2], false, n_values, torch::kFloat32).view({1, std::stoi(argv[3]), -1});
  auto found = model.run_method("analyse", signals, std::stod(argv[4])).toList().get(0).toGenericDict();

  const char* statuses[] = {"ok", "low_quality", "no_fetal_heart"};
  std::cout << std::fixed << std::setprecision(4);
  std::cout << "status " << statuses[found.at("status").toTensor().item<int64_t>()] << "\n";
  std::cout << "median_fhr_bpm " << found.at("median_fhr_bpm").toTensor().item<double>() << "\n";
  std::cout << "beats";
  for (const auto& beat : found.at("beats").toTensor().unbind()) std::cout << " " << beat.item<double>();
  std::cout << "\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
