// What a direct-conversion receiver does to its samples: the oscillator's offset and noise, an image, DC and a tone.
#pragma once

#include "options.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <random>
#include <vector>

using Sample = std::complex<float>;

// Without the checks for infinities that the standard product makes.
template <typename Real>
std::complex<Real> times(std::complex<Real> a, std::complex<Real> b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

// All channels of a radio share its oscillator.
class Impairments {
  public:
    // `offset` is the signal's carrier less this radio's, in Hz.
    Impairments(const Options &options, double rate, double offset, uint64_t seed)
        : rate(rate),
          offset(offset),
          step{options.number("step_at", NEVER)},
          stepHz(options.number("step", 100)),
          toneHz(options.number("tone", 0)),
          toneLevel(options.text("tone").empty() ? 0 : FULL_SCALE * amplitude(options.number("tone_level", -40))),
          jitter(options.number("phase_noise", 0) * M_PI / 180),
          wander(std::sqrt(2 * M_PI * options.number("linewidth", 0) * HOLD / rate)),
          dc(FULL_SCALE * amplitude(options.number("dc", -NEVER))),
          image(amplitude(options.number("image", -NEVER))),
          swaps(options.number("swap_iq", 0) != 0),
          random(seed) {}

    // Moves on by `count` samples, which start `seconds` into the stream.
    void advance(size_t count, double seconds) {
        if (step.strikes(seconds)) offset += stepHz;
        const double kept = std::exp(-2 * M_PI * LOOP_BANDWIDTH * HOLD / rate);
        const auto turn = std::polar(1.0, 2 * M_PI * offset / rate), toneTurn = std::polar(1.0, 2 * M_PI * toneHz / rate);
        oscillation.resize(count), tone.resize(count);
        for (size_t index = 0; index < count; index++, carrier = times(carrier, turn)) {
            if (samples++ % HOLD == 0 && (jitter > 0 || wander > 0)) {
                lockedPhase = kept * lockedPhase + jitter * std::sqrt(1 - kept * kept) * normal(random);
                freePhase += wander * normal(random);
                noise = std::polar(1.0, lockedPhase + freePhase);
            }
            oscillation[index] = Sample(times(carrier, noise));
            tone[index] = toneLevel * Sample(times(tonePhasor = times(tonePhasor, toneTurn), noise));
        }
    }

    // Sample `index` of those, with the thermal `noise`.
    Sample apply(size_t channel, size_t index, Sample value, Sample thermal) const {
        // Each channel's DC and image have a phase of their own.
        static const Sample PHASES[] = {{0.6f, 0.8f}, {-0.96f, 0.28f}, {0.28f, -0.96f}};
        value = times(value, oscillation[index]) + tone[index] + thermal;
        value += times(PHASES[channel % 3], image * std::conj(value) + dc);
        return swaps ? Sample(value.imag(), value.real()) : value;
    }

  private:
    static constexpr float FULL_SCALE = 32767;
    // The phase noise is drawn once in so many samples. That of the synthesizer is flat up to its loop's bandwidth.
    static constexpr int HOLD = 8;
    static constexpr double LOOP_BANDWIDTH = 20e3;

    static float amplitude(double decibels) { return float(std::pow(10, decibels / 20)); }

    const double rate;
    double offset;
    Fault step;
    const double stepHz, toneHz;
    const float toneLevel;
    const double jitter, wander;
    const float dc, image;
    const bool swaps;
    std::mt19937_64 random;
    std::normal_distribution<double> normal;
    uint64_t samples = 0;
    double lockedPhase = 0, freePhase = 0;
    std::complex<double> carrier = 1, noise = 1, tonePhasor = 1;
    std::vector<Sample> oscillation, tone;
};
