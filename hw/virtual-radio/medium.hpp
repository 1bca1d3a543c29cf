// The air from the array to one receive radio: multipath that may move, delay, clock offset and noise.
#pragma once

#include "impairments.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <random>
#include <vector>

class Medium {
  public:
    // The options are the receive radio's. Each tune of either radio has already chosen its channels' phases.
    // Other radios have the users before `firstUser`. `offset` is that of the carriers, in Hz.
    Medium(const Options &options, double rate, std::vector<Sample> antennaPhases, std::vector<Sample> userPhases,
           size_t firstUser, double offset)
        : antennas(antennaPhases.size()),
          users(userPhases.size()),
          random(uint64_t(options.number("seed", 1)) + 1000 * firstUser),
          impairments(options, rate, offset, firstUser + 1),
          delay(options.number("delay", 0)),
          capacity(size_t(1) << int(std::ceil(std::log2(std::max(2 * rate, 65536.0))))) {
        options.text("channel").empty() ? drawTaps(size_t(options.number("taps", 4)))
                                        : readTaps(options.text("channel"), firstUser);
        const double dead = options.number("dead", -1), deadUser = options.number("dead_user", -1);
        // All antennas in phase at the usual level would reach a quarter of full scale.
        const float level = 0.35f / float(antennas);
        for (size_t index = 0; index < taps.size(); index++) {
            const size_t antenna = index % antennas, user = index / antennas % users;
            taps[index] *= antennaPhases[antenna] * userPhases[user] *
                           (double(antenna) == dead || double(user) == deadUser ? 0.0f : level);
        }
        // The SNR is signbeam's: per occupied subcarrier, for samples at its constant-envelope level of 16384 √2.
        const double power =
            2.0 * 16384 * 16384 * level * level * double(antennas) / options.number("occupancy", 600.0 / 1024);
        std::normal_distribution<float> normal(
            0, float(std::sqrt(power / 2 * std::pow(10, -options.number("snr", 30) / 10))));
        noise.resize(1 << 16);
        for (float &value : noise) value = normal(random);
        heard.assign(2 * users, std::vector<float>(capacity));
        fillKernels();
        // Each path comes from a direction of its own, which gives Jakes' spectrum over all of them.
        const double doppler = options.number("doppler", 0);
        for (size_t index = 0; doppler != 0 && index < taps.size(); index++)
            shifts.push_back(doppler / rate * std::cos(std::uniform_real_distribution<double>(0, M_PI)(random)));
        noiseState += firstUser;
    }

    // Adds what the users hear of CS16 samples that start at `tick`.
    void transmit(const int16_t *const *channels, size_t count, int64_t tick) {
        const size_t span = count + taps.size() / (users * antennas) - 1;
        for (int64_t stale = std::max(end, tick + int64_t(span) - int64_t(capacity)); stale < tick + int64_t(span);
             stale++)
            for (auto &ring : heard) ring[size_t(stale) & (capacity - 1)] = 0;
        for (size_t index = 0; end > 0 && index < shifts.size(); index++)
            taps[index] = times(taps[index], std::polar(1.0f, float(2 * M_PI * shifts[index] * double(tick - movedAt))));
        end = std::max(end, tick + int64_t(span)), movedAt = tick;
        parts.resize(2 * antennas * count);
        for (size_t antenna = 0; antenna < antennas; antenna++)
            for (size_t index = 0; index < count; index++)
                for (size_t part = 0; part < 2; part++)
                    parts[(2 * antenna + part) * count + index] = channels[antenna][2 * index + part];
        for (size_t user = 0; user < users; user++) {
            line.assign(2 * span, 0);
            for (size_t tap = 0; tap + count <= span; tap++)
                for (size_t antenna = 0; antenna < antennas; antenna++)
                    addProduct(taps[(tap * users + user) * antennas + antenna], &parts[2 * antenna * count], count,
                               &line[tap], &line[span + tap]);
            for (size_t index = 0; index < span; index++)
                for (size_t part = 0; part < 2; part++)
                    heard[2 * user + part][size_t(tick + int64_t(index)) & (capacity - 1)] += line[part * span + index];
        }
    }

    struct Reception {
        // The first sample's time and the step between samples, both in the transmitter's samples.
        double first, step;
        double secondsIntoStream;
        float gain;
        bool muted;
    };

    void receive(int16_t *const *channels, size_t count, const Reception &reception) {
        const double start = reception.first - delay;
        const int64_t base = int64_t(std::floor(start)) - KERNEL / 2 + 1;
        const size_t span = size_t(double(count) * reception.step) + KERNEL + 2;
        impairments.advance(count, reception.secondsIntoStream);
        for (size_t user = 0; user < users; user++) {
            line.assign(2 * span, 0);
            for (int64_t tick = std::max(base, end - int64_t(capacity));
                 !reception.muted && tick < std::min(base + int64_t(span), end); tick++)
                for (size_t part = 0; part < 2; part++)
                    line[part * span + size_t(tick - base)] = heard[2 * user + part][size_t(tick) & (capacity - 1)];
            for (size_t index = 0; index < count; index++) {
                const double position = start - std::floor(start) + double(index) * reception.step;
                const size_t whole = size_t(position);
                const float *kernel = &kernels[size_t((position - double(whole)) * PHASES + 0.5) * KERNEL];
                const Sample arrived(dot(kernel, &line[whole]), dot(kernel, &line[span + whole]));
                // A table of Gaussian values read at random is far cheaper than drawing each.
                noiseState = noiseState * 6364136223846793005u + 1442695040888963407u;
                const Sample thermal(noise[noiseState >> 48], noise[noiseState >> 32 & 0xffff]);
                const Sample value = impairments.apply(user, index, arrived, thermal) * reception.gain;
                channels[user][2 * index] = clip(value.real()), channels[user][2 * index + 1] = clip(value.imag());
            }
        }
    }

  private:
    static constexpr int KERNEL = 16, PHASES = 1024;

    const size_t antennas, users;
    std::mt19937_64 random;
    Impairments impairments;
    const double delay;
    const size_t capacity;
    // Axes: tap, user, antenna.
    std::vector<Sample> taps;
    // Their Doppler shifts in turns per sample, and when they last moved.
    std::vector<double> shifts;
    int64_t movedAt = 0;
    // Rings of each user's real and imaginary parts, valid up to `end`.
    std::vector<std::vector<float>> heard;
    int64_t end = 0;
    uint64_t noiseState = 1;
    std::vector<float> noise, kernels, parts, line;

    static int16_t clip(float value) {
        return int16_t(std::clamp(value + std::copysign(0.5f, value), -32767.0f, 32767.0f));
    }

    static float dot(const float *a, const float *b) {
        float sums[4] = {};
        for (int index = 0; index < KERNEL; index += 4)
            for (int lane = 0; lane < 4; lane++) sums[lane] += a[index + lane] * b[index + lane];
        return (sums[0] + sums[2]) + (sums[1] + sums[3]);
    }

    static void addProduct(Sample tap, const float *parts, size_t count, float *__restrict re, float *__restrict im) {
        for (size_t index = 0; index < count; index++) {
            re[index] += tap.real() * parts[index] - tap.imag() * parts[count + index];
            im[index] += tap.real() * parts[count + index] + tap.imag() * parts[index];
        }
    }

    // Windowed sincs for delays between samples.
    void fillKernels() {
        for (int phase = 0; phase <= PHASES; phase++)
            for (int index = 0; index < KERNEL; index++) {
                const double x = M_PI * (index - KERNEL / 2 + 1 - double(phase) / PHASES);
                const double window = 0.42 + 0.5 * std::cos(2 * x / KERNEL) + 0.08 * std::cos(4 * x / KERNEL);
                kernels.push_back(float(x == 0 ? 1 : std::sin(x) / x * window));
            }
    }

    void drawTaps(size_t count) {
        std::normal_distribution<float> normal;
        taps.resize(std::clamp<size_t>(count, 1, 1024) * users * antennas);
        for (Sample &tap : taps) tap = {normal(random), normal(random)};
        normalize(users);
    }

    // A NumPy file of complex64 with axes tap, user, antenna.
    void readTaps(const std::string &path, size_t firstUser) {
        std::ifstream file(path, std::ios::binary);
        std::string header;
        std::getline(file.ignore(10), header);
        size_t count = 0, rows = 0, columns = 0;
        const size_t shape = header.find('(');
        const bool plain = header.find("'<c8'") != std::string::npos && header.find("False") != std::string::npos &&
                           shape != std::string::npos;
        if (!plain || std::sscanf(&header[shape], "(%zu, %zu, %zu", &count, &rows, &columns) != 3 ||
            rows < firstUser + users || rows > 1024 || columns != antennas || count - 1 > 1023)
            throw std::runtime_error(path + " must hold complex64 with axes tap, user, antenna, at the streams' sizes");
        taps.resize(count * rows * antennas);
        if (!file.read(reinterpret_cast<char *>(taps.data()), std::streamsize(taps.size() * sizeof(Sample))))
            throw std::runtime_error(path + " is cut off");
        normalize(rows);
        std::vector<Sample> own;
        for (size_t tap = 0; tap < count; tap++)
            std::copy_n(&taps[(tap * rows + firstUser) * antennas], users * antennas, std::back_inserter(own));
        taps = own;
    }

    void normalize(size_t rows) {
        double energy = 0;
        for (const Sample &tap : taps) energy += std::norm(tap);
        for (Sample &tap : taps) tap *= float(std::sqrt(double(rows * antennas) / energy));
    }
};
