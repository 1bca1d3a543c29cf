// What the virtual radios of one process share: the time, and the medium between them.
#pragma once

#include "medium.hpp"

#include <chrono>
#include <condition_variable>
#include <memory>
#include <mutex>

using Lock = std::unique_lock<std::mutex>;

// A stepped clock moves only when a call could not go on otherwise, and never so far that a stream would suffer.
// A slow machine then causes no fault.
struct World {
    std::mutex mutex;
    std::condition_variable changed;
    bool stepped = false;
    std::unique_ptr<Medium> medium;

    // The active transmitter, if there is one.
    bool transmitting = false;
    double carrier = 0;
    std::vector<Sample> antennaPhases;

    // For each active receiver, the time beyond which its buffer would overflow.
    std::vector<const double *> receiverLimits;

    static std::shared_ptr<World> shared() {
        static std::mutex guard;
        static std::weak_ptr<World> existing;
        const std::lock_guard<std::mutex> lock(guard);
        std::shared_ptr<World> world = existing.lock();
        if (!world) existing = world = std::make_shared<World>();
        return world;
    }

    double now() const { return skipped + (stepped ? 0 : std::chrono::duration<double>(Clock::now() - began).count()); }

    void skip(double seconds) {
        skipped += seconds;
        changed.notify_all();
    }

    // Steps toward `target`, as far as the receivers have room.
    void step(double target) {
        for (const double *limit : receiverLimits) target = std::min(target, *limit);
        if (stepped && target > now()) skip(target - now());
    }

    // Waits until the time is `target`, for up to the timeout. `drives` lets this caller step the clock.
    bool reach(Lock &lock, double target, long timeoutUs, bool drives) {
        const auto deadline = Clock::now() + std::chrono::microseconds(timeoutUs);
        while (true) {
            if (drives) step(target);
            if (now() >= target - 1e-12) return true;
            if (Clock::now() >= deadline) return false;
            const auto due = Clock::now() +
                             std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(target - now()));
            changed.wait_until(lock, stepped ? deadline : std::min(deadline, due));
        }
    }

  private:
    using Clock = std::chrono::steady_clock;
    const Clock::time_point began = Clock::now();
    double skipped = 0;
};

// One radio's own view: its clock, which has an offset and an error, and the state that both its streams need.
struct Unit {
    Options options;
    std::shared_ptr<World> world;
    bool isLime;
    double clockOffset, clockSpeed;
    bool unplugged = false, receiving = false;

    long long nanoseconds(double time) const { return std::llround((time * clockSpeed + clockOffset) * 1e9); }
    double time(long long nanoseconds) const { return (double(nanoseconds) / 1e9 - clockOffset) / clockSpeed; }
};
