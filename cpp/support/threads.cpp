#include "support/threads.hpp"

#include <algorithm>
#include <chrono>
#include <exception>
#include <future>
#include <vector>

#if defined(__SSE2__) || defined(_M_X64)
#include <xmmintrin.h>
#endif

namespace eegsieve {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollInterval = std::chrono::milliseconds(100);
constexpr double kWorkPerThread = 2e5;  // about what starting a thread costs

// Sets the flush-to-zero mode for a scope.
class FlushDenormals {
#if defined(__SSE2__) || defined(_M_X64)
 public:
  explicit FlushDenormals(bool on) { _mm_setcsr(on ? saved_ | kBits : saved_ & ~kBits); }
  ~FlushDenormals() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kBits = 0x8040;
  unsigned saved_ = _mm_getcsr();
#else
 public:
  explicit FlushDenormals(bool) {}
#endif
};

struct Cancelled {};

struct Call {
  std::atomic<bool> cancelled{false};
  std::exception_ptr error;
  std::thread::id owner = std::this_thread::get_id();
  Clock::time_point next_poll = Clock::now() + kPollInterval;
};

thread_local Call* current_call = nullptr;
void (*interrupt_check)() = nullptr;

template <class Body>
void run_within(Call& call, Body body) {
  const FlushDenormals flush(true);
  Call* const outer = current_call;
  current_call = &call;
  try {
    body();
  } catch (...) {
    if (!call.cancelled.exchange(true)) call.error = std::current_exception();
  }
  current_call = outer;
}

}  // namespace

size_t Tasks::take() {
  checkpoint();
  return next_++;
}

void checkpoint() {
  Call* const call = current_call;
  if (!call) return;
  if (call->cancelled) throw Cancelled{};
  if (interrupt_check && call->owner == std::this_thread::get_id() &&
      Clock::now() > call->next_poll) {
    const FlushDenormals flush(false);  // signal handlers run the user's code
    interrupt_check();
    call->next_poll = Clock::now() + kPollInterval;
  }
}

void set_interrupt_check(void (*check)()) { interrupt_check = check; }

void parallel(size_t n_tasks, int n_threads, double work,
              const std::function<void(Tasks&)>& worker) {
  if (n_tasks == 0) return;
  const double useful = std::min({double(n_tasks), double(n_threads), work / kWorkPerThread});
  Call call;
  Tasks tasks(n_tasks);
  const auto work_through = [&] { run_within(call, [&] { worker(tasks); }); };
  std::vector<std::future<void>> helpers;
  for (int i = 1; i < int(useful); ++i)
    helpers.push_back(std::async(std::launch::async, work_through));
  work_through();
  for (auto& helper : helpers)
    while (helper.wait_for(kPollInterval) != std::future_status::ready)
      run_within(call, checkpoint);
  if (call.error) std::rethrow_exception(call.error);
}

}  // namespace eegsieve
