// A transmit stream as awkward as the real ones: partial writes, timeouts, underflows and late packets.
#pragma once

#include "world.hpp"

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>
#include <deque>
#include <sstream>
#include <utility>

// What the tests read back from the log.
struct TransmitLog {
    uint64_t samples = 0, writes = 0, partialWrites = 0, timeouts = 0, unstamped = 0, gaps = 0, bursts = 0,
             underflows = 0, late = 0;
    bool endedInSilence = true;

    std::string json() const {
        std::ostringstream text;
        text << "\"samples\":" << samples << ",\"writes\":" << writes << ",\"partial_writes\":" << partialWrites
             << ",\"timeouts\":" << timeouts << ",\"unstamped\":" << unstamped << ",\"gaps\":" << gaps
             << ",\"bursts\":" << bursts << ",\"underflows\":" << underflows << ",\"late\":" << late
             << ",\"ended_in_silence\":" << (endedInSilence ? "true" : "false");
        return text.str();
    }
};

class Transmitter {
  public:
    static constexpr size_t MTU = 2040;
    // Buffers that a driver fills in turn, one channel's packet in each.
    static constexpr size_t PACKETS = 128;

    Transmitter(Unit &unit, TransmitLog &log, size_t channels, double rate)
        : unit(unit),
          world(*unit.world),
          log(log),
          channels(channels),
          rate(rate),
          queueSamples(unit.options.number("queue", unit.isLime ? 4194304 : rate / 4)),
          queueSeconds(std::min(unit.options.number("buffer", queueSamples / rate), 1.0)),
          latency(unit.options.number("latency", 0)),
          underflow{unit.options.number("underflow_at", NEVER)},
          late{unit.options.number("late_at", NEVER)},
          stall{unit.options.number("stall_at", NEVER)},
          unplug{unit.options.number("unplug_at", NEVER)},
          hang{unit.options.number("hang_at", NEVER)} {
        if (!unit.options.text("capture").empty()) capture.open(unit.options.text("capture"), std::ios::binary);
        if (unit.options.number("copy", 0) != 0) packets.resize(PACKETS * 2 * MTU);
    }

    void activate() { idleSince = world.now(); }

    // Whatever is still queued would keep playing on a USRP and be cut off on a LimeSDR. Neither is an orderly end.
    void deactivate() {
        log.endedInSilence = log.writes == 0 || (!inBurst && endedWithZeros && world.now() >= queuedUntil() - 1 / rate);
    }

    // A host that reads the clock twice without writing is waiting for it.
    void clockRead() {
        if (!std::exchange(wroteSinceClockRead, false))
            world.step(world.now() + (inBurst ? waitingStep() : 0.002));
    }

    int write(Lock &lock, const int16_t *const *buffers, size_t count, int flags, long long timeNs, long timeoutUs) {
        const bool stamped = flags & SOAPY_SDR_HAS_TIME, ends = flags & SOAPY_SDR_END_BURST;
        strike();
        if (hang.strikes(seconds())) {
            unit.trace("hangs");
            world.changed.wait(lock, [] { return false; });
        }
        if (unit.unplugged) return SOAPY_SDR_STREAM_ERROR;
        if (count == 0) return unit.isLime ? 0 : SOAPY_SDR_TIMEOUT;
        if (unit.isLime && stamped && timeNs <= 0) return SOAPY_SDR_STREAM_ERROR;
        const bool stalled = world.now() < stalledUntil;
        if (stalled) world.reach(lock, world.now() + double(timeoutUs) / 1e6, timeoutUs, true);
        if (stalled || ++calls % 11 == 0 || !world.reach(lock, queuedUntil() - queueSeconds, timeoutUs, true))
            return log.timeouts++, SOAPY_SDR_TIMEOUT;
        const size_t taken =
            ends ? std::min(count, MTU) : std::min(count, calls % 3 == 0 ? 1 + calls * 131 % MTU : MTU);
        const int64_t present = std::llround(world.now() * rate),
                      tick = stamped ? std::llround(unit.time(timeNs) * rate) : std::max(present, end);
        noticeUnderflow();
        log.writes++, log.partialWrites += taken < count, log.unstamped += !stamped, wroteSinceClockRead = true;
        if (tick < present + std::llround(latency * rate) || late.strikes(seconds())) {
            if (unit.isNg) stuckOn = SOAPY_SDR_TIME_ERROR;
            if (!unit.isLime || unit.receiving) events.push_back({SOAPY_SDR_TIME_ERROR, timeNs});
            log.late++, end = std::max(end, tick + int64_t(taken));
        } else {
            play(buffers, taken, tick, ends && taken == count);
        }
        return int(taken);
    }

    int status(long long &timeNs) {
        if (unit.unplugged) return SOAPY_SDR_STREAM_ERROR;
        if (unit.options.text("status") == "none") return SOAPY_SDR_NOT_SUPPORTED;
        noticeUnderflow();
        if (stuckOn != 0) return timeNs = unit.nanoseconds(world.now()), stuckOn;
        if (events.empty()) return SOAPY_SDR_TIMEOUT;
        const Event event = events.front();
        events.pop_front();
        return timeNs = event.timeNs, event.code;
    }

  private:
    struct Event {
        int code;
        long long timeNs;
    };

    Unit &unit;
    World &world;
    TransmitLog &log;
    const size_t channels;
    const double rate, queueSamples, queueSeconds, latency;
    Fault underflow, late, stall, unplug, hang;
    std::ofstream capture;
    std::vector<int16_t> interleaved, packets;
    size_t copies = 0;
    std::deque<Event> events;
    // LimeSuiteNG reports its counts, which it never resets.
    int stuckOn = 0;
    int64_t burstStart = 0;
    // The sample after the last one queued.
    int64_t end = 0;
    uint64_t calls = 0;
    double stalledUntil = 0, idleSince = 0;
    bool inBurst = false, starved = false, endedWithZeros = false, wroteSinceClockRead = false;

    double seconds() const { return double(log.samples) / rate; }
    double queuedUntil() const { return double(end) / rate; }

    // Small steps, so that the host sees its lead as it would on a real clock.
    double waitingStep() const {
        return std::max({double(burstStart) / rate - world.now(), (queuedUntil() - world.now()) / 16, 1 / rate});
    }

    void strike() {
        // To the host, a clock that jumps is the same as having been held up.
        if (underflow.strikes(seconds())) world.skip(std::max(queuedUntil() - world.now(), 0.0) + 0.15);
        if (stall.strikes(seconds())) stalledUntil = world.now() + unit.options.number("stall_for", 0.5);
        if (unplug.strikes(seconds())) unit.unplugged = true;
    }

    // A USRP reports each channel at once. A LimeSDR reports once, after 100 ms, even with no burst under way.
    void noticeUnderflow() {
        const double dryFor = world.now() - std::max(queuedUntil(), idleSince);
        if (starved || (unit.isLime ? dryFor <= 0.1 : !inBurst || dryFor <= 1 / rate)) return;
        starved = true, log.underflows += inBurst;
        if (unit.isNg && stuckOn == 0) stuckOn = SOAPY_SDR_UNDERFLOW;
        events.insert(events.end(), unit.isLime ? 1 : channels,
                      {SOAPY_SDR_UNDERFLOW, unit.isLime ? 0 : unit.nanoseconds(world.now())});
    }

    void play(const int16_t *const *buffers, size_t count, int64_t tick, bool ends) {
        log.gaps += inBurst && tick != end && !ends, log.bursts += !inBurst, log.samples += count;
        if (!inBurst) burstStart = tick, unit.trace("burst");
        if (ends) unit.trace("end");
        inBurst = !ends, starved = false, end = tick + int64_t(count);
        endedWithZeros = ends && std::all_of(buffers, buffers + channels, [&](const int16_t *parts) {
                             return std::count(parts, parts + 2 * count, 0) == long(2 * count);
                         });
        for (Medium *medium : world.media) medium->transmit(buffers, count, tick);
        for (size_t channel = 0; channel < channels && !packets.empty(); channel++)
            std::copy_n(buffers[channel], 2 * count, &packets[copies++ % PACKETS * 2 * MTU]);
        if (!capture.is_open() || ends) return;
        interleaved.resize(2 * count * channels);
        for (size_t channel = 0; channel < channels; channel++)
            for (size_t index = 0; index < count; index++)
                std::copy_n(&buffers[channel][2 * index], 2, &interleaved[2 * (index * channels + channel)]);
        capture.write(reinterpret_cast<const char *>(interleaved.data()),
                      std::streamsize(interleaved.size() * sizeof(int16_t)));
    }
};
