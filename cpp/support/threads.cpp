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
thread_local Team borrowed_team = nullptr;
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

// All of the team are called, since it would dismiss the others, and `n_workers` of them work.
void run_on_team(int n_threads, int n_workers, const std::function<void()>& work) {
  const auto owner = std::this_thread::get_id();  // it looks for Ctrl-C, so it always works
  std::atomic<int> n_joined{1};
  std::function<void()> join = [&] {
    if (std::this_thread::get_id() == owner || n_joined++ < n_workers) work();
  };
  const auto start = [](void* each) { (*static_cast<std::function<void()>*>(each))(); };
  borrowed_team(start, &join, n_threads, 0);
}

void run_on_new_threads(Call& call, int n_workers, const std::function<void()>& work) {
  std::vector<std::future<void>> helpers;
  for (int i = 1; i < n_workers; ++i) helpers.push_back(std::async(std::launch::async, work));
  work();
  for (auto& helper : helpers)
    while (helper.wait_for(kPollInterval) != std::future_status::ready)
      run_within(call, checkpoint);
}

}  // namespace

void borrow_team(Team team) { borrowed_team = team; }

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
  if (borrowed_team && useful >= 2)
    run_on_team(n_threads, int(useful), work_through);
  else
    run_on_new_threads(call, int(useful), work_through);
  if (call.error) std::rethrow_exception(call.error);
}

}  // namespace eegsieve
