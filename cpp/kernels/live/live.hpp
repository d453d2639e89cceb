// Cleaning as the samples arrive. A frame is one sample of every channel. Stages see one frame at
// a time, so no result can depend on how the input was cut, and all their memory is there at once.
#pragma once

#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace eegsieve::live {

using Values = std::vector<double>;

// A stage's numbers by name, flattened in C order. eegsieve/methods/live makes them.
struct Design {
  std::string kind;
  std::map<std::string, Values> entries;

  bool has(const std::string& name) const { return entries.count(name); }

  // Its size must be a multiple of `row_size`.
  const Values& rows(const std::string& name, size_t row_size) const {
    if (!has(name) || row_size == 0 || entries.at(name).size() % row_size != 0) refuse(name);
    return entries.at(name);
  }

  const Values& values(const std::string& name, size_t size) const {
    if (!has(name) || entries.at(name).size() != size) refuse(name);
    return entries.at(name);
  }

  double number(const std::string& name) const { return values(name, 1)[0]; }

  size_t count(const std::string& name, size_t least = 0, size_t most = size_t(1) << 30) const {
    if (!(number(name) >= least && number(name) <= most)) refuse(name);
    return size_t(number(name));
  }

  [[noreturn]] void refuse(const std::string& name) const {
    throw std::invalid_argument("the live stage " + kind + " has no fitting " + name);
  }
};

// Where an episode begins or ends.
struct Mark {
  const char* label;
  int channel;  // or kAllChannels
  double seconds;
  bool is_start;
};
constexpr int kAllChannels = -1;

// What the stages of a chain share.
struct Context {
  size_t width;                  // of a frame
  std::vector<char> is_missing;  // in the newest frame
  std::vector<Mark> marks;       // since they were last taken
};

class Stage {
 public:
  Stage(Context& context, size_t delay) : context_(context), width_(context.width), delay_(delay) {}
  virtual ~Stage() = default;

  void connect(Stage* next) { next_ = next; }

  // Takes a frame, which it may change, and passes on what is ready.
  virtual void feed(double* frame);

  // Passes on the rest, as if the last frame stayed.
  virtual void finish();

 protected:
  // Replaces the newest frame by the result for the one `delay_` earlier.
  virtual void step(double*) {}

  Context& context_;
  const size_t width_;
  const size_t delay_;
  size_t now_ = 0;  // the index of the newest frame
  Stage* next_ = nullptr;
  Values last_ = Values(width_);
};

class Chain {
 public:
  Chain(size_t width, const std::vector<Design>& designs);
  Chain(const Chain&) = delete;

  Context& context() { return context_; }
  void feed(double* frame) { stages_.front()->feed(frame); }
  void finish();

  // The frames that have come out, one after the other. The caller clears it.
  Values& ready() { return ready_; }

 private:
  Context context_;
  Values ready_;
  std::vector<std::unique_ptr<Stage>> stages_;
};

// Each family makes the stage that a design names, or null if that is another family's.
std::unique_ptr<Stage> make_artifact_stage(Context& context, const Design& design);
std::unique_ptr<Stage> make_channel_stage(Context& context, const Design& design);
std::unique_ptr<Stage> make_denoising_stage(Context& context, const Design& design);
std::unique_ptr<Stage> make_filter_stage(Context& context, const Design& design);
std::unique_ptr<Stage> make_level_stage(Context& context, const Design& design);

}  // namespace eegsieve::live
