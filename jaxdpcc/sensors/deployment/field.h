// A walker's evidence for each cell, to which sensors are added and from which they are taken.
#pragma once

#include "sensors/deployment/sensing.h"

class Field {
  public:
    // `longest` is the most cells in any sector.
    INLINE Field(const Viewsheds::Sizes& sizes, int cells, int sensors, int longest, Tables& tables,
                 Arena& arena)
        : viewsheds(sizes, tables),
          cells_(cells),
          longest_(longest),
          is_target_(tables.next<unsigned char>()),
          evidence_(arena.take<int>(cells)),
          kept_length_(arena.take<int>(arena.roomy ? sensors : 0)),
          kept_(arena.take<int>(arena.roomy ? 2LL * sensors * longest : 0)) {}

    const Viewsheds viewsheds;

    INLINE void clear() {
        lanes::each(cells_, [&](int cell) { evidence_[cell] = 0; });
    }

    INLINE bool is_covered(int cell) const { return evidence_[cell] > THRESHOLD; }

    // The cells that a sensor would newly cover.
    INLINE int gain(const Sensor& sensor, const Pose& pose) const {
        int length, own = is_target_[pose.cell] && !is_covered(pose.cell);
        return own + viewsheds.sum_sector(sensor, pose, length, [&](int, int target, int amount) {
            return crossing(evidence_[target], amount);
        });
    }

    // Must be called whenever sensor k has a new pose, before it is stamped there. A CPU then
    // keeps its footprint, since most visits end by putting a sensor back where it was.
    INLINE void prepare(int k, const Sensor& sensor, const Pose& pose) {
        if (lanes::RECOMPUTE) return;
        int *targets = kept_ + 2LL * k * longest_, *amounts = targets + longest_, length;
        viewsheds.sum_sector(sensor, pose, length, [&](int n, int target, int amount) {
            targets[n] = target, amounts[n] = amount;
            return 0;
        });
        int useful = 0;
        for (int n = 0; n < length; n++) {
            int amount = amounts[n];
            targets[useful] = targets[n], amounts[useful] = amount;
            useful += amount != 0;
        }
        kept_length_[k] = useful;
    }

    // Adds sensor k's evidence, or with a sign of -1 takes it away. Returns the cells gained.
    INLINE int stamp(int k, const Sensor& sensor, const Pose& pose, int sign) {
        auto add = [&](int target, int amount) {
            int before = evidence_[target];
            evidence_[target] = before + sign * amount;
            return crossing(before, sign * amount);
        };
        int gained = lanes::sum_scattered(is_target_[pose.cell],
                                          [&](int) { return add(pose.cell, OWN_CELL); });
        if (lanes::RECOMPUTE) {
            int length;
            return gained +
                   viewsheds.sum_sector(sensor, pose, length, [&](int, int target, int amount) {
                       return amount ? add(target, amount) : 0;
                   });
        }
        const int *targets = kept_ + 2LL * k * longest_, *amounts = targets + longest_;
        return gained + lanes::sum_scattered(kept_length_[k],
                                             [&](int n) { return add(targets[n], amounts[n]); });
    }

  private:
    // 1 if an amount lifts a cell over the threshold, and -1 if it drops it below.
    static INLINE int crossing(int before, int amount) {
        return (before + amount > THRESHOLD) - (before > THRESHOLD);
    }

    int cells_, longest_;
    const unsigned char* is_target_;
    int *evidence_, *kept_length_, *kept_;
};
