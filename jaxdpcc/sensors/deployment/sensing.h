// What one sensor adds to each cell. This is sensing.py, viewsheds.py and coverage.py again, one
// operation for one, so that both round alike.
#pragma once

#include "kernels/anneal.h"
#include "sensors/deployment/constants.h"

struct Pose {
    int cell;
    float azimuth, tilt;
};

struct Sensor {
    float per_range, per_angle, per_tilt, spread;  // `spread` is the reach to either side
    float mast, level;                             // its rank among the masts
    float squared_radio, widest_turn;
};

struct SightLine {
    int target;
    float bearing, elevation, distance;
};

INLINE float membership(float u) {
    float position = fused(absolute(u - 1.5f), -S_CURVE_STRETCH, 1);
    float tail = s_curve(position);
    tail = position > -1 ? tail : 0;
    return u <= 1.5f ? 1 - tail : tail;
}

// atan2(opposite, adjacent) in degrees.
INLINE float signed_angle(float opposite, float adjacent) {
    float a = absolute(opposite), b = absolute(adjacent);
    float ratio = lesser(a, b) / (greater(a, b) + 1e-20f);
    float angle = ratio * arctan_over_ratio(ratio * ratio);
    angle = a > b ? 90 - angle : angle;
    angle = adjacent < 0 ? 180 - angle : angle;
    return opposite < 0 ? -angle : angle;
}

INLINE int evidence(const Sensor& sensor, const Pose& pose, const SightLine& line) {
    float turn = absolute(line.bearing - pose.azimuth), back = absolute(360 - turn);
    float nod = absolute(line.elevation - pose.tilt);
    float chance = membership(line.distance * sensor.per_range) *
                   membership((turn > 180 ? back : turn) * sensor.per_angle) *
                   membership(nod * sensor.per_tilt);
    return bits_of(fused(chance, evidence_over_chance(chance), ROUNDER)) - bits_of(ROUNDER);
}

// Each cell's list of the cells that it sees, sorted by bearing and cut into blocks.
class Viewsheds {
  public:
    struct Sizes {
        int columns;
        int tabulated;     // whether the lists hold whole sight lines, and not just offsets
        int long_offsets;  // whether an offset takes 32 bits, and not 16
        int level_bytes;   // of the lowest mast that sees each cell; 0 if all masts are equal
        int run_in_cells;  // as in the published geometry
        float cell_width, cell_height, target_height, curvature;
    };

    INLINE Viewsheds(const Sizes& sizes, Tables& tables)
        : sizes_(sizes),
          lists_(tables.next<int>()),
          levels_(tables.next<unsigned char>()),
          first_block_(tables.next<int>()),
          before_bearing_(tables.next<int>()),
          heights_(tables.next<float>()) {}

    INLINE int seen_from(int cell) const { return before(cell, BEARING_BINS); }
    INLINE float height(int cell) const { return heights_[cell]; }

    // The n-th sight line from a cell.
    INLINE SightLine line(const Sensor& sensor, int cell, int n) const {
        return line(format(), sensor, cell, first_block_[cell] + n / BLOCK_CELLS, n % BLOCK_CELLS);
    }

    // The sum of f(n, target, evidence) over a pose's sector, with n counting from 0. No target
    // has evidence twice. Some have none, and those may repeat. `length` gets the last n plus 1.
    template <class F>
    INLINE int sum_sector(const Sensor sensor, const Pose pose, int& length, F f) const {
        const Sector sector = sector_of(pose, sensor.spread);
        length = sector.blocks * BLOCK_CELLS;
        return specialise([&](Format known) {
            return lanes::sum_blocks<BLOCK_CELLS>(sector.blocks, [&](int k, int lane) {
                SightLine found = line(known, sensor, pose.cell, sector.block(k), lane);
                return f(k * BLOCK_CELLS + lane, found.target, evidence(sensor, pose, found));
            });
        });
    }

  private:
    struct Format {
        bool tabulated, long_offsets, long_levels;
    };

    // A run of blocks in one list, which may wrap through north.
    struct Sector {
        int first, period, start, blocks;

        INLINE int block(int k) const {
            return first + start + k - (start + k < period ? 0 : period);
        }
    };

    INLINE Format format() const {
        return {sizes_.tabulated != 0, sizes_.long_offsets != 0, sizes_.level_bytes == 2};
    }

    // f(format()), compiled for each format on its own where that pays.
    template <class F>
    INLINE int specialise(F f) const {
        return lanes::specialise(format().tabulated, [&](auto tabulated) {
            return lanes::specialise(!tabulated && format().long_offsets, [&](auto offsets) {
                return lanes::specialise(!tabulated && format().long_levels, [&](auto levels) {
                    return f(Format{tabulated, offsets, levels});
                });
            });
        });
    }

    INLINE int before(int cell, int bin) const {
        return before_bearing_[cell * (BEARING_BINS + 1) + bin];
    }

    static INLINE int bin_of(float bearing) {
        float place = bearing * (BEARING_BINS / 360.0f);
        return int(place) - (place < float(int(place)));
    }

    INLINE Sector sector_of(const Pose& pose, float spread) const {
        int low = bin_of(pose.azimuth - spread), high = bin_of(pose.azimuth + spread) + 1;
        int period = (seen_from(pose.cell) + BLOCK_CELLS - 1) / BLOCK_CELLS;
        if (high - low >= BEARING_BINS) return {first_block_[pose.cell], period, 0, period};
        low += low < 0 ? BEARING_BINS : 0;
        high -= high > BEARING_BINS ? BEARING_BINS : 0;
        int start = before(pose.cell, low) / BLOCK_CELLS;
        int stop = (before(pose.cell, high) + BLOCK_CELLS - 1) / BLOCK_CELLS;
        stop += high <= low ? period : 0;
        return {first_block_[pose.cell], period, start, lesser(stop - start, period)};
    }

    template <class T>
    static INLINE int entry(const void* table, long long first, int lane) {
        return (static_cast<const T*>(table) + first)[lane];
    }

    INLINE SightLine line(Format format, const Sensor& sensor, int cell, long long block,
                          int lane) const {
        if (format.tabulated) {
            const int* fields = lists_ + block * 4 * BLOCK_CELLS;
            return {fields[lane], float_of(fields[BLOCK_CELLS + lane]),
                    float_of(fields[2 * BLOCK_CELLS + lane]),
                    float_of(fields[3 * BLOCK_CELLS + lane])};
        }
        const long long first = block * BLOCK_CELLS;
        int packed = format.long_offsets ? entry<int>(lists_, first, lane)
                                         : entry<short>(lists_, first, lane);
        int half = format.long_offsets ? 16 : 8;
        int down = packed >> half, across = int(Word(packed) << (32 - half)) >> (32 - half);
        int target = cell + down * sizes_.columns + across;
        // With equal masts, `levels_` is a single block of zeros.
        float level = format.long_levels
                          ? entry<unsigned short>(levels_, first, lane)
                          : entry<unsigned char>(levels_, first * sizes_.level_bytes, lane);

        float east = float(across) * sizes_.cell_width, north = float(-down) * sizes_.cell_height;
        float run_squared = fused(north, north, east * east);
        float rise = heights_[target] - heights_[cell] + (sizes_.target_height - sensor.mast);
        rise = fused(-sizes_.curvature, run_squared, rise);
        float cells_squared = fused(float(down), float(down), float(across) * float(across));
        float run = root(sizes_.run_in_cells ? cells_squared : run_squared);
        float distance = root(fused(rise, rise, run_squared));
        bool seen = (packed != 0) & (level <= sensor.level);
        return {target, signed_angle(east, north), signed_angle(rise, run),
                seen ? distance : OUT_OF_REACH};
    }

    Sizes sizes_;
    const int* lists_;
    const unsigned char* levels_;
    const int *first_block_, *before_bearing_;
    const float* heights_;
};
