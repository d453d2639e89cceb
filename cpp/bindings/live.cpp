#include "kernels/live/live.hpp"

#include <mutex>

#include "bindings/arrays.hpp"
#include "support/threads.hpp"

namespace eegsieve {
namespace {

using NamedArrays = std::pair<std::string, std::map<std::string, Doubles>>;

std::vector<live::Design> designs_of(const std::vector<NamedArrays>& stages) {
  std::vector<live::Design> designs;
  for (const auto& [kind, arrays] : stages) {
    designs.push_back({kind, {}});
    for (const auto& [name, array] : arrays)
      designs.back().entries[name].assign(array.data(), array.data() + array.size());
  }
  return designs;
}

// Each call gives the samples that are ready, and the marks since the last.
class LiveChain {
 public:
  LiveChain(size_t width, const std::vector<NamedArrays>& stages)
      : chain_(width, designs_of(stages)), frame_(width) {}

  template <class Real>
  py::tuple push(const py::array_t<Real>& chunk) {
    require(chunk.ndim() == 2 && size_t(chunk.shape(0)) == frame_.size(), "expected each channel");
    const auto samples = chunk.template unchecked<2>();
    return run([&] {
      for (Index t = 0; t < samples.shape(1); ++t) {
        for (size_t i = 0; i < frame_.size(); ++i) frame_[i] = samples(i, t);
        chain_.feed(frame_.data());
      }
    });
  }

  py::tuple flush() {
    return run([&] { chain_.finish(); });
  }

 private:
  static constexpr size_t kMostKept = 1 << 18;  // values; one long chunk must not hold memory

  template <class Work>
  py::tuple run(Work work) {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    require(lock.owns_lock(), "A stream takes one chunk at a time. Give each thread its own.");
    {
      const py::gil_scoped_release released;
      parallel(1, 1, 0, [&](Tasks&) { work(); });  // which flushes denormals
    }
    return py::make_tuple(take_samples(), take_marks());
  }

  py::array_t<double> take_samples() {
    live::Values& ready = chain_.ready();
    const size_t width = frame_.size(), count = ready.size() / width;
    py::array_t<double> rows({width, count});
    double* const out = rows.mutable_data();
    for_tiles(count, kCacheLine / sizeof(double), [&](size_t begin, size_t length) {
      for (size_t i = 0; i < width; ++i)
        for (size_t t = begin; t < begin + length; ++t) out[i * count + t] = ready[t * width + i];
    });
    ready.clear();
    if (ready.capacity() > kMostKept) ready.shrink_to_fit();
    return rows;
  }

  py::list take_marks() {
    py::list marks;
    for (const live::Mark& mark : chain_.context().marks)
      marks.append(py::make_tuple(mark.label, mark.channel, mark.seconds, mark.is_start));
    chain_.context().marks.clear();
    return marks;
  }

  live::Chain chain_;
  live::Values frame_;
  std::mutex mutex_;
};

}  // namespace

void bind_live(py::module_& module) {
  py::class_<LiveChain>(module, "Chain", py::module_local())
      .def(py::init([](size_t width, const std::vector<NamedArrays>& stages) {
        require(width > 0, "expected a channel");
        return std::make_unique<LiveChain>(width, stages);
      }))
      .def("push", &LiveChain::push<double>, py::arg().noconvert())
      .def("push", &LiveChain::push<float>, py::arg().noconvert())
      .def("flush", &LiveChain::flush);
}

}  // namespace eegsieve
