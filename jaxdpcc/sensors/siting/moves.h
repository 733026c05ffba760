// The candidates for a slot. Entries of the catalogue run through all aims of the first site, then
// those of the next, as in slots.py. Entry 0 is no sensor.
#pragma once

#include "kernels/anneal.h"

// Where there are aims to choose from, this share of the candidates nearby stay on their site.
constexpr float STAYS = 0.2;
// Cumulative shares of those candidates. The rest keep their aim if they move.
constexpr float ANY_AIM = 0.15, TURN = 0.35;

class Moves {
  public:
    struct Sizes {
        int rows, columns, sites, aims, types;
        float shortest, longest;  // shifts, in cells
    };

    INLINE Moves(const Sizes& sizes, Tables& tables)
        : sizes_(sizes), nearest_site_(tables.next<int>()), types_(tables.next<Type>()) {}

    // Candidates start from this entry, which stands in this cell.
    INLINE void start_from(int entry, int cell) {
        row_ = cell / sizes_.columns, column_ = cell % sizes_.columns;
        site_ = (entry - 1) / sizes_.aims, aim_ = (entry - 1) % sizes_.aims;
    }

    INLINE int anywhere(Random& random) const {
        int site = random.below(sizes_.sites);
        return entry(site, any_aim(random));
    }

    // On a cell's site or near it, as a second sensor of a tower or a relay would be.
    INLINE int beside(Random& random, int cell, bool on_it) const {
        int site = on_it ? nearest_site_[cell]
                         : site_near(random, cell / sizes_.columns, cell % sizes_.columns);
        return entry(site, any_aim(random));
    }

    // Mostly a shift. Where there are aims to choose from, also a turn, or another type.
    INLINE int nearby(Random& random) const {
        if (sizes_.aims == 1) return entry(site_near(random, row_, column_), 0);
        int site = random.uniform() < STAYS ? site_ : site_near(random, row_, column_);
        float kind = random.uniform();
        if (kind < ANY_AIM) return entry(site, any_aim(random));
        return entry(site, kind < TURN || site == site_ ? turned(random) : aim_);
    }

  private:
    // A type's aims run through all tilts of its first azimuth, then those of the next.
    struct Type {
        int first, azimuths, tilts;
    };

    INLINE int entry(int site, int aim) const { return 1 + site * sizes_.aims + aim; }

    INLINE int any_aim(Random& random) const {
        if (sizes_.aims == 1) return 0;
        const Type type = types_[random.below(sizes_.types)];
        return type.first + random.below(type.azimuths * type.tilts);
    }

    // To a neighbouring azimuth, and to any tilt.
    INLINE int turned(Random& random) const {
        int number = sizes_.types - 1;
        while (types_[number].first > aim_) number--;
        const Type type = types_[number];
        int azimuth = (aim_ - type.first) / type.tilts + type.azimuths + random.below(3) - 1;
        int tilt = random.below(2) ? random.below(type.tilts) : (aim_ - type.first) % type.tilts;
        return type.first + azimuth % type.azimuths * type.tilts + tilt;
    }

    // Within a square whose size is about as likely to be of any scale as of any other, since a
    // float's bits grow as its logarithm does. One draw serves for all three numbers.
    INLINE int site_near(Random& random, int row, int column) const {
        const Word bits = random.bits();
        const int least = bits_of(sizes_.shortest), scales = bits_of(sizes_.longest) - least;
        const float radius = float_of(least + (scales >> 8) * int(bits & 0xff));
        auto shifted = [&](int place, Word twelve_bits, int limit) {
            float step = radius * fused(float(int(twelve_bits)), 1.0f / 2048, -4095.0f / 4096);
            return clamp(int(float(place) + 0.5f + step), 0, limit - 1);
        };
        return nearest_site_[shifted(row, bits >> 20, sizes_.rows) * sizes_.columns +
                             shifted(column, bits >> 8 & 0xfff, sizes_.columns)];
    }

    Sizes sizes_;
    const int* nearest_site_;  // for each cell
    const Type* types_;
    int row_ = 0, column_ = 0, site_ = 0, aim_ = 0;
};
