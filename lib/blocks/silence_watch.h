// SPDX-License-Identifier: GPL-3.0-or-later
// Tells the user of a flowgraph that a receiver hears nothing, which no port would show.
#pragma once

#include <chrono>
#include <functional>
#include <future>

namespace gr::sbfcast {

/// Calls `check` once: after `seconds`, or when the watch ends if that is sooner. It waits on a
/// thread of its own, because a block that gets no samples is never called.
class SilenceWatch {
public:
    SilenceWatch(double seconds, std::function<void()> check)
        : d_waiting(std::async(std::launch::async, [=, ended = d_end.get_future()] {
              ended.wait_for(std::chrono::duration<double>(seconds));
              check();
          }))
    {
    }

    ~SilenceWatch()
    {
        d_end.set_value();
        d_waiting.wait();
    }

private:
    std::promise<void> d_end;
    std::future<void> d_waiting;
};

} // namespace gr::sbfcast
