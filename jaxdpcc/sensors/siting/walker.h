// The siting problem as a model for kernels/anneal.h. A block is a slot, and a solution is an entry
// of the catalogue for each. walker.py gives the tables and reads the records, and model.py has the
// same formulas for whole layouts.
#pragma once

#include "kernels/anneal.h"
#include "sensors/network.h"
#include "sensors/siting/moves.h"
#include "sensors/siting/tally.h"

// A visit tries so many candidates for a sensor, and for an empty slot.
constexpr int TRIES = 48, TRIES_IF_EMPTY = 4;
// Cumulative shares of the candidates. The rest are near the sensor. Those for an empty slot have
// these two kinds in the same proportion.
constexpr float BESIDE_ANOTHER = 0.13, ANYWHERE = 0.28;

class Walker {
  public:
    struct Sizes {
        int slots, existing, entries;  // the existing sensors are the last entries
        int per_site;
        int link_words;  // in a row of the table of links; 0 without radio
        int gateway;     // its mast, or -1
        float squared_spacing, price_unit, per_weight;
        Tally::Sizes tally;
        Moves::Sizes moves;
    };

    INLINE Walker(const Sizes& sizes, Tables& tables, Arena& arena)
        : sizes_(sizes),
          sensors_(sizes.slots + sizes.existing),
          tally_(sizes.tally, tables, arena),
          moves_(sizes.moves, tables),
          network_(sizes.link_words ? sensors_ + (sizes.gateway >= 0) : 0, arena),
          catalogue_(tables.next<Entry>()),
          links_(tables.next<Word>()),
          entries_(arena.take<int>(sensors_)),
          cell_(arena.take<int>(padded())),
          mast_(arena.take<int>(padded())),
          east_(arena.take<float>(padded())),
          south_(arena.take<float>(padded())) {}

    INLINE Fitness load(const int* solution) {
        now_ = {tally_.clear(), 0, 0, 0, 0};
        network_.clear();
        lanes::each(padded(), [&](int k) {
            cell_[k] = NOWHERE, east_[k] = south_[k] = 0;
            mast_[k] = k == sensors_ && sizes_.gateway >= 0 ? sizes_.gateway : catalogue_[0].mast;
        });
        for (int k = sizes_.slots; k < sensors_; k++) stand(k, sizes_.entries - sensors_ + k);
        for (int k = 0; k < sizes_.slots; k++) {
            now_ = with(now_, solution[k], tally_.add(footprint(solution[k])));
            now_.crowded += crowding(solution[k]);
            stand(k, solution[k]);
        }
        now_.cut_off = cut_off(now_);
        return fitness(now_);
    }

    INLINE int lift(Random& random) {
        slot_ = random.below(sizes_.slots);
        settle_on(entries_[slot_]);
        lanes::once([&] { cell_[slot_] = NOWHERE; });
        rest_ = now_;
        rest_.missed += tally_.remove(footprint(entry_));
        rest_.price -= price(entry_);
        rest_.placed -= entry_ != 0;
        if (now_.crowded) rest_.crowded -= crowding(entry_);
        rest_.cut_off = 0;
        attempt_ = 0;
        return entry_ ? TRIES : TRIES_IF_EMPTY;
    }

    INLINE Fitness propose(Random& random) {
        candidate_ = draw_candidate(random);
        attempt_++;
        trial_ = with(rest_, candidate_, tally_.gain(footprint(candidate_)));
        return fitness(trial_);
    }

    INLINE Fitness confirm() {
        if (candidate_ == entry_) return fitness(trial_ = now_);
        trial_.crowded += crowding(candidate_);
        link(slot_, candidate_);
        trial_.cut_off = cut_off(trial_);
        return fitness(trial_);
    }

    INLINE void accept() {
        now_ = trial_;
        settle_on(candidate_);
    }

    INLINE void put_down() {
        tally_.add(footprint(entry_));
        stand(slot_, entry_);
    }

    INLINE void store(int* record) const {
        int* counts = record + sizes_.slots;
        lanes::each(sizes_.slots, [&](int k) { record[k] = entries_[k]; });
        lanes::once([&] { counts[0] = now_.price, counts[1] = now_.crowded + now_.cut_off; });
        tally_.store(counts + 2);
    }

  private:
    static constexpr int NOWHERE = -1;  // the cell of an empty slot, and of the gateway

    struct Entry {
        int origin, price;
        int site_price;  // paid once; with one sensor to a site, it is part of `price`
        int cell, mast;
        float east, south;
    };

    struct Sums {
        long long missed;  // weight
        int price, placed, crowded, cut_off;
    };

    INLINE Fitness fitness(const Sums& sums) const {
        return {{float(sums.missed) * sizes_.per_weight, float(sums.price) * sizes_.price_unit, 0},
                float(sums.crowded + sums.cut_off)};
    }

    // Room for the gateway too, in whole words of the network.
    INLINE int padded() const { return (sensors_ / WORD_BITS + 1) * WORD_BITS; }

    INLINE Footprint footprint(int entry) const {
        return tally_.footprint(entry, catalogue_[entry].origin);
    }

    // What one more sensor adds, beside those that stand

    INLINE Sums with(Sums sums, int entry, long long gain) const {
        sums.missed -= gain, sums.price += price(entry), sums.placed += entry != 0;
        return sums;
    }

    INLINE int in_cell(int cell) const {
        return lanes::sum(padded(), [&](int k) { return cell_[k] == cell; });
    }

    INLINE int price(int entry) const {
        const Entry& own = catalogue_[entry];
        return own.price + (own.site_price && !in_cell(own.cell) ? own.site_price : 0);
    }

    INLINE int crowding(int entry) const {
        if (!entry) return 0;
        const Entry own = catalogue_[entry];
        const int too_many = greater(in_cell(own.cell) + 1 - sizes_.per_site, 0);
        if (sizes_.squared_spacing == 0) return too_many;
        return too_many + lanes::sum(padded(), [&](int k) {
                   float x = east_[k] - own.east, y = south_[k] - own.south;
                   bool near = fused(x, x, y * y) < sizes_.squared_spacing;
                   return near & (cell_[k] != NOWHERE) & (cell_[k] != own.cell);
               });
    }

    // The network

    // Gives a node an entry's links. The lifted slot's are put right when it is put down.
    INLINE void link(int k, int entry) {
        if (!sizes_.link_words) return;
        const Entry own = catalogue_[entry];
        const Word* heard = links_ + (long long)own.mast * sizes_.link_words;
        network_.try_links(k, [&](int other) {
            Word mast = mast_[other];
            return (heard[mast / WORD_BITS] >> mast % WORD_BITS & 1) |
                   ((cell_[other] == own.cell) & (entry != 0));
        });
        network_.relink(k);
    }

    INLINE int cut_off(const Sums& sums) {
        if (!sizes_.link_words) return 0;
        const bool has_gateway = sizes_.gateway >= 0;
        int joined = has_gateway ? network_.component(sensors_) : network_.largest_component();
        return greater(sums.placed + sizes_.existing + has_gateway - joined, 0);
    }

    // The visit

    INLINE void stand(int k, int entry) {
        link(k, entry);
        const Entry own = catalogue_[entry];
        lanes::once([&] {
            entries_[k] = entry, cell_[k] = own.cell, mast_[k] = own.mast;
            east_[k] = own.east, south_[k] = own.south;
        });
    }

    INLINE void settle_on(int entry) {
        entry_ = entry;
        if (entry) moves_.start_from(entry, catalogue_[entry].cell);
    }

    // The first candidate for a sensor is to do without it.
    INLINE int draw_candidate(Random& random) const {
        if (entry_ && attempt_ == 0) return 0;
        const float kind = random.uniform() * (entry_ ? 1 : ANYWHERE);
        if (kind >= ANYWHERE) return moves_.nearby(random);
        const int cell = kind < BESIDE_ANOTHER ? cell_[random.below(sensors_)] : NOWHERE;
        return cell == NOWHERE ? moves_.anywhere(random)
                               : moves_.beside(random, cell, sizes_.per_site > 1);
    }

    const Sizes sizes_;
    const int sensors_;  // the slots, and after them the existing sensors
    Tally tally_;
    Moves moves_;
    Network network_;
    const Entry* catalogue_;
    const Word* links_;  // for each mast, the set of those that it is linked to
    int *entries_, *cell_, *mast_;
    float *east_, *south_;

    Sums now_{};    // of the current solution
    Sums rest_{};   // without the lifted slot
    Sums trial_{};  // with the candidate

    int slot_ = 0, entry_ = 0, candidate_ = 0, attempt_ = 0;
};
