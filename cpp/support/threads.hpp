// Threads live for one call. With no pool, nothing breaks after fork or beside other runtimes.
#pragma once

#include <atomic>
#include <cstddef>
#include <functional>

namespace eegsieve {

// Task numbers, each handed to exactly one of the threads that iterate over them.
class Tasks {
 public:
  explicit Tasks(size_t count) : count_(count) {}

  struct Iterator {
    Tasks* tasks;
    size_t task;
    size_t operator*() const { return task; }
    void operator++() { task = tasks->take(); }
    bool operator!=(const Iterator& end) const { return task < end.task; }
  };
  Iterator begin() { return {this, take()}; }
  Iterator end() { return {this, count_}; }

 private:
  size_t take();
  size_t count_;
  std::atomic<size_t> next_{0};
};

// Runs `worker` on up to `n_threads` threads, denormals flushed. `work` estimates the whole cost
// in simple operations, so that small inputs stay serial. The first exception is rethrown.
void parallel(size_t n_tasks, int n_threads, double work,
              const std::function<void(Tasks&)>& worker);

// OpenMP's GOMP_parallel(work, argument, n_threads, flags).
using Team = void (*)(void (*)(void*), void*, unsigned, unsigned);

// Until it is given null, this thread's calls run on that team. The team's idle threads spin, so
// threads of our own would have to share the cores with them.
void borrow_team(Team team);

// Throws if the call was interrupted or another thread failed. Long tasks call it now and then.
void checkpoint();

// Called about ten times a second on the thread that started the work; throws to stop it.
void set_interrupt_check(void (*check)());

}  // namespace eegsieve
