#include "common/threads.hpp"

#include <unistd.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

namespace gpc {
namespace {

constexpr size_t kMostThreads = 512;

// One call of parallel_for.
struct Loop {
  const std::function<void(size_t)>& work;
  const size_t count;
  std::atomic<size_t> next = 0;
  size_t helpers = 0;  // At work on it. The pool's mutex guards this.
  std::mutex failing{};
  size_t failed = SIZE_MAX;
  std::exception_ptr error{};

  void run() {
    for (size_t i; (i = next++) < count;) {
      try {
        work(i);
      } catch (...) {
        next = count;
        const std::lock_guard lock(failing);
        if (i < failed) failed = i, error = std::current_exception();
      }
    }
  }
};

// Its threads sleep between calls, and are never joined.
class ThreadPool {
 public:
  // Threads do not survive a fork, so a child leaves its parent's pool alone and makes its own.
  static ThreadPool& of_process() {
    static std::atomic<ThreadPool*> current;
    ThreadPool* known = current;
    if (known && known->process_ == getpid()) return *known;
    auto fresh = std::make_unique<ThreadPool>();
    return current.compare_exchange_strong(known, fresh.get()) ? *fresh.release() : *known;
  }

  void run(Loop& loop, size_t helpers) {
    std::unique_lock lock(mutex_);
    wanted_.insert(wanted_.end(), helpers, &loop);
    while (idle_ < wanted_.size() && threads_ < kMostThreads && start()) ++idle_, ++threads_;
    lock.unlock();
    for (size_t i = 0; i < helpers; ++i) offered_.notify_one();
    loop.run();
    lock.lock();
    std::erase(wanted_, &loop);
    finished_.wait(lock, [&] { return loop.helpers == 0; });
  }

 private:
  bool start() {
    try {
      std::thread([this] { serve(); }).detach();
      return true;
    } catch (const std::system_error&) {
      return false;  // The callers do the work.
    }
  }

  [[noreturn]] void serve() {
    for (std::unique_lock lock(mutex_);;) {
      offered_.wait(lock, [&] { return !wanted_.empty(); });
      Loop& loop = *wanted_.front();
      wanted_.pop_front();
      ++loop.helpers, --idle_;
      lock.unlock();
      loop.run();
      lock.lock();
      --loop.helpers, ++idle_;
      finished_.notify_all();
    }
  }

  const pid_t process_ = getpid();
  std::mutex mutex_;
  std::condition_variable offered_, finished_;
  std::deque<Loop*> wanted_;  // Once for each helper that a loop could use.
  size_t threads_ = 0, idle_ = 0;
};

}  // namespace

void parallel_for(size_t count, int threads, const std::function<void(size_t)>& work) {
  if (threads <= 1 || count <= 1) {
    for (size_t i = 0; i < count; ++i) work(i);
    return;
  }
  Loop loop{work, count};
  ThreadPool::of_process().run(loop, std::min(size_t(threads), count) - 1);
  if (loop.error) std::rethrow_exception(loop.error);
}

}  // namespace gpc
