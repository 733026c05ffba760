// The paper's problem as a model for kernels/anneal.h. A block is a sensor, and a solution is a
// `Pose` for each. walker.py gives the tables and reads the records.
#pragma once

#include "kernels/anneal.h"
#include "sensors/deployment/field.h"
#include "sensors/network.h"

// A visit tries so many candidates. Some visits are swaps, in which two sensors trade places.
constexpr int TRIES = 4, SWAP_TRIES = 2;
constexpr float SWAPS = 0.18;
// The kinds of candidate, as cumulative shares. The rest stand on any site.
constexpr float TURN = 0.19, SHIFT = 0.62, AIM = 0.71, BESIDE_ANOTHER = 0.85;
// Turns, in a sensor's half angles: on the spot, and with a shift.
constexpr float WIDE_TURN = 1.4, SLIGHT_TURN = 0.8;
// To aim, a sensor draws up to so many of the cells that it sees.
constexpr int LOOKS = 6;

class Walker {
  public:
    struct Sizes {
        int rows, sensors, sites, longest, targets;
        Viewsheds::Sizes viewsheds;
    };

    INLINE Walker(const Sizes& sizes, Tables& tables, Arena& arena)
        : sizes_(sizes),
          field_(sizes.viewsheds, sizes.rows * sizes.viewsheds.columns, sizes.sensors,
                 sizes.longest, tables, arena),
          network_(sizes.sensors, arena),
          sensors_(tables.next<Sensor>()),
          costs_(tables.next<int>()),
          sites_(tables.next<int>()),
          nearest_site_(tables.next<int>()),
          poses_(arena.take<Pose>(sizes.sensors)),
          east_(arena.take<float>(network_.padded())),
          south_(arena.take<float>(network_.padded())),
          up_(arena.take<float>(network_.padded())),
          squared_radio_(arena.take<float>(network_.padded())) {}

    INLINE Fitness load(const int* solution) {
        field_.clear();
        network_.clear();
        // A node with a negative radio range links to none, until its sensor is placed.
        lanes::each(network_.padded(),
                    [&](int k) { east_[k] = south_[k] = up_[k] = 0, squared_radio_[k] = -1; });
        rest_ = {};
        for (int k = 0; k < sizes_.sensors; k++) {
            const int* words = solution + 3 * k;
            place(k, {words[0], float_of(words[1]), float_of(words[2])});
        }
        now_ = rest_;
        measure_network(now_);
        return fitness(now_);
    }

    INLINE int lift(Random& random) {
        sensor_ = random.below(sizes_.sensors);
        origin_ = pose_ = poses_[sensor_];
        rest_ = now_;
        remove(sensor_);
        has_changed_ = has_relinked_ = false;
        attempt_ = 0;
        is_swapping_ = sizes_.sensors > 1 && random.uniform() < SWAPS;
        if (!is_swapping_) return TRIES;
        // Another sensor takes this one's pose, and this one's candidates start from the other's.
        partner_ = other_sensor(random);
        origin_ = poses_[partner_];
        remove(partner_);
        place(partner_, pose_);
        return SWAP_TRIES;
    }

    INLINE Fitness propose(Random& random) {
        candidate_ = draw_candidate(random);
        attempt_++;
        trial_ = now_;
        trial_.covered = rest_.covered + field_.gain(sensors_[sensor_], candidate_);
        trial_.cost = rest_.cost + costs_[candidate_.cell];
        if (moves()) estimate_network(trial_, try_links(sensor_, candidate_.cell));
        return fitness(trial_);
    }

    INLINE Fitness confirm() {
        if (moves()) {
            network_.relink(sensor_);
            has_relinked_ = true;
            measure_network(trial_, true);
        }
        return fitness(trial_);
    }

    INLINE void accept() {
        origin_ = pose_ = candidate_;
        now_ = trial_;
        has_changed_ = true;
        is_swapping_ = false;
    }

    INLINE void put_down() {
        if (is_swapping_) {  // no candidate made the swap worth while
            remove(partner_);
            place(partner_, origin_);
        }
        if (has_changed_) field_.prepare(sensor_, sensors_[sensor_], pose_);
        if (has_changed_ || has_relinked_) stand(sensor_, pose_);
        field_.stamp(sensor_, sensors_[sensor_], pose_, 1);
    }

    INLINE void store(int* record) const {
        const int* words = reinterpret_cast<const int*>(poses_);
        lanes::each(3 * sizes_.sensors, [&](int i) { record[i] = words[i]; });
        lanes::once([&] { *reinterpret_cast<Counts*>(record + 3 * sizes_.sensors) = now_; });
    }

  private:
    // The integers from which the objectives follow.
    struct Counts {
        int covered, cost;
        int members;    // of the largest component
        int deviation;  // the sum over them of |degree * members - their total degree|
    };

    struct Eye {
        float east, south, up;
    };

    INLINE Fitness fitness(const Counts& counts) const {
        float sensors = float(sizes_.sensors), members = float(counts.members);
        return {{float(sizes_.targets - counts.covered) / float(sizes_.targets),
                 float(counts.deviation) / (members * members * sensors),
                 float(counts.cost) / (sensors * UNIT)},
                sensors - members};
    }

    // Changes to the solution

    INLINE void remove(int k) {
        rest_.covered += field_.stamp(k, sensors_[k], poses_[k], -1);
        rest_.cost -= costs_[poses_[k].cell];
    }

    INLINE void place(int k, const Pose pose) {
        field_.prepare(k, sensors_[k], pose);
        rest_.covered += field_.stamp(k, sensors_[k], pose, 1);
        rest_.cost += costs_[pose.cell];
        stand(k, pose);
    }

    // Records a sensor's pose, and links it from there.
    INLINE void stand(int k, const Pose pose) {
        Eye eye = eye_of(k, pose.cell);
        lanes::once([&] {
            poses_[k] = pose;
            east_[k] = eye.east, south_[k] = eye.south, up_[k] = eye.up;
            squared_radio_[k] = sensors_[k].squared_radio;
        });
        try_links(k, pose.cell);
        network_.relink(k);
    }

    // The network

    // Whether the candidate's network may differ from the current one.
    INLINE bool moves() const { return is_swapping_ || candidate_.cell != pose_.cell; }

    INLINE Eye eye_of(int k, int cell) const {
        const Viewsheds::Sizes& grid = sizes_.viewsheds;
        return {float(cell % grid.columns) * grid.cell_width,
                float(cell / grid.columns) * grid.cell_height,
                field_.viewsheds.height(cell) + sensors_[k].mast};
    }

    INLINE int try_links(int k, int cell) {
        const Eye eye = eye_of(k, cell);
        const float own_radio = sensors_[k].squared_radio;
        return network_.try_links(k, [&](int other) {
            float x = east_[other] - eye.east, y = south_[other] - eye.south,
                  z = up_[other] - eye.up;
            return fused(z, z, fused(x, x, y * y)) < lesser(own_radio, squared_radio_[other]);
        });
    }

    // The counts with the links that were last tried, if those leave the network whole.
    INLINE void estimate_network(Counts& counts, int degree) const {
        const int n = sizes_.sensors, before = network_.degree(sensor_);
        const int total = network_.total_degree() + 2 * (degree - before);
        int all = lanes::sum_blocks<WORD_BITS>(network_.words(), [&](int w, int bit) {
            return distance(network_.degree_if_relinked(sensor_, w, bit) * n, total);
        });
        // That took in the padding, and the lifted sensor with its old degree.
        all -= (network_.padded() - n) * total + distance(before * n, total);
        counts.members = n;
        counts.deviation = all + distance(degree * n, total);
    }

    INLINE void measure_network(Counts& counts, bool estimated = false) {
        const int members = counts.members = network_.largest_component();
        if (estimated && members == sizes_.sensors) return;
        const int total = lanes::sum_scattered(
            sizes_.sensors, [&](int k) { return network_.is_reached(k) ? network_.degree(k) : 0; });
        counts.deviation = lanes::sum_scattered(sizes_.sensors, [&](int k) {
            return network_.is_reached(k) ? distance(network_.degree(k) * members, total) : 0;
        });
    }

    static INLINE int distance(int a, int b) { return greater(a - b, b - a); }

    // Candidates

    INLINE int other_sensor(Random& random) const {
        int other = sensor_ + 1 + random.below(sizes_.sensors - 1);
        return other < sizes_.sensors ? other : other - sizes_.sensors;
    }

    INLINE Pose draw_candidate(Random& random) const {
        if (is_swapping_ && attempt_ == 0) return origin_;
        float kind = is_swapping_ ? 0 : random.uniform();
        if (kind < TURN) return turned(random, origin_.cell, WIDE_TURN);
        if (kind < SHIFT) return turned(random, cell_near(random, origin_.cell), SLIGHT_TURN);
        int cell = origin_.cell;
        if (kind >= BESIDE_ANOTHER) {
            float u = random.uniform();  // squared, since the cheap sites come first
            cell = sites_[lesser(int(u * u * float(sizes_.sites)), sizes_.sites - 1)];
        } else if (kind >= AIM) {
            cell = cell_near(random, poses_[random.below(sizes_.sensors)].cell);
        }
        return aimed(random, cell);
    }

    INLINE Pose turned(Random& random, int cell, float scale) const {
        float widest = sensors_[sensor_].widest_turn * scale;
        float azimuth = fused(random.mostly_small(), widest, origin_.azimuth);
        float tilt = fused(random.mostly_small(), widest, origin_.tilt);
        return {cell, wrapped(azimuth), clamp(tilt, -90.0f, 90.0f)};
    }

    // Looking at a visible cell, and at one that is not covered if a few draws find one.
    INLINE Pose aimed(Random& random, int cell) const {
        const int seen = field_.viewsheds.seen_from(cell);
        if (seen == 0) return {cell, origin_.azimuth, origin_.tilt};
        int n = random.below(seen);
        for (int look = 1; look < LOOKS; look++, n = random.below(seen)) {
            if (!field_.is_covered(field_.viewsheds.line(sensors_[sensor_], cell, n).target)) break;
        }
        SightLine line = field_.viewsheds.line(sensors_[sensor_], cell, n);
        return {cell, wrapped(line.bearing), line.elevation};
    }

    // Mostly a neighbour, and under half a range further.
    INLINE int cell_near(Random& random, int cell) const {
        const Viewsheds::Sizes& grid = sizes_.viewsheds;
        auto shifted = [&](int place, float cell_size, int limit) {
            float size = random.mostly_small();
            float range = 1 / (sensors_[sensor_].per_range * cell_size);
            place += int(size * absolute(size) * lesser(0.4f * range, float(limit)));
            return clamp(place + (size > 0.18f) - (size < -0.18f), 0, limit - 1);
        };
        int row = shifted(cell / grid.columns, grid.cell_height, sizes_.rows);
        int column = shifted(cell % grid.columns, grid.cell_width, grid.columns);
        return nearest_site_[row * grid.columns + column];
    }

    static INLINE float wrapped(float azimuth) {
        azimuth += azimuth < 0 ? 360 : 0;
        return azimuth < 360 ? azimuth : azimuth - 360;
    }

    const Sizes sizes_;
    Field field_;
    Network network_;
    const Sensor* sensors_;
    const int *costs_, *sites_, *nearest_site_;
    Pose* poses_;
    float *east_, *south_, *up_, *squared_radio_;  // of each sensor's eye

    Counts now_{};    // of the current solution
    Counts rest_{};   // its coverage and cost without the lifted sensor
    Counts trial_{};  // with the candidate

    // The visit. The lifted sensor keeps its links, which are put right when it is put down.
    int sensor_ = 0, partner_ = 0, attempt_ = 0;
    Pose pose_{};    // the lifted sensor's
    Pose origin_{};  // where candidates start from: that, or the partner's old pose in a swap
    Pose candidate_{};
    bool is_swapping_ = false, has_changed_ = false, has_relinked_ = false;
};
