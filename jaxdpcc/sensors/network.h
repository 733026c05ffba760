// A walker's radio network: who is linked to whom, as a matrix of bits.
#pragma once

#include "kernels/anneal.h"

class Network {
  public:
    INLINE Network(int nodes, Arena& arena)
        : nodes_(nodes),
          words_((nodes + WORD_BITS - 1) / WORD_BITS),
          links_(arena.take<Word>((long long)nodes * words_)),
          degree_(arena.take<int>(padded())),
          trial_(arena.take<Word>(words_)),
          reached_(arena.take<Word>(words_)),
          pending_(arena.take<Word>(words_)) {}

    INLINE int words() const { return words_; }
    INLINE int padded() const { return words_ * WORD_BITS; }
    INLINE int degree(int node) const { return degree_[node]; }
    INLINE int total_degree() const { return total_degree_; }

    INLINE void clear() {
        lanes::each(nodes_ * words_, [&](int i) { links_[i] = 0; });
        lanes::each(padded(), [&](int node) { degree_[node] = 0; });
        total_degree_ = 0;
    }

    // Notes the links that a node would have, to each `other` below `padded()` for which
    // `linked(other)` holds. Returns their number. The network stays as it is.
    template <class F>
    INLINE int try_links(int node, F linked) {
        int count = 0;
        for (int w = 0; w < words_; w++) {
            Word set = lanes::vote([&](int bit) { return linked(w * WORD_BITS + bit); });
            set &= ~only(node, w);
            lanes::once([&] { trial_[w] = set; });
            count += count_bits(set);
        }
        return count;
    }

    // The degree that another node would then have. It is number `bit` of word `w`.
    INLINE int degree_if_relinked(int node, int w, int bit) const {
        int change = int(trial_[w] >> bit & 1) - int(links_[node * words_ + w] >> bit & 1);
        return degree_[w * WORD_BITS + bit] + change;
    }

    // Gives the node the links that were last tried.
    INLINE void relink(int node) {
        Word* own = links_ + node * words_;
        int gained = lanes::sum_scattered(words_, [&](int w) {
            for (Word changed = own[w] ^ trial_[w]; changed; changed &= changed - 1) {
                int bit = lowest_bit(changed), other = w * WORD_BITS + bit;
                links_[other * words_ + node / WORD_BITS] ^= only(node, node / WORD_BITS);
                degree_[other] += trial_[w] >> bit & 1 ? 1 : -1;
            }
            int change = count_bits(trial_[w]) - count_bits(own[w]);
            own[w] = trial_[w];
            return change;
        });
        lanes::once([&] { degree_[node] += gained; });
        total_degree_ += 2 * gained;
    }

    // The size of a node's component. `is_reached` then tells its members.
    INLINE int component(int node) {
        lanes::each(words_, [&](int w) { reached_[w] = 0; });
        return flood(node);
    }

    // The same for the largest component; among equals, the one with the lowest node.
    INLINE int largest_component() {
        int largest = component(0), first = 0, left = nodes_ - largest;
        if (left == 0) return largest;
        for (int node = 1; left > largest; node++) {
            if (is_reached(node)) continue;
            int size = flood(node);
            left -= size;
            if (size > largest) largest = size, first = node;
        }
        return component(first);
    }

    INLINE bool is_reached(int node) const {
        return reached_[node / WORD_BITS] >> (node % WORD_BITS) & 1;
    }

  private:
    // Word `w` of the set that holds only this node.
    static INLINE Word only(int node, int w) {
        return node / WORD_BITS == w ? Word(1) << (node % WORD_BITS) : 0;
    }

    // Adds a node's component to those reached, and returns its size. A word of pending nodes is
    // followed at a time, until none is left or all are reached.
    INLINE int flood(int node) {
        lanes::each(words_, [&](int w) { reached_[w] |= pending_[w] = only(node, w); });
        int size = 1, followed = 0;
        for (int from = 0; followed < size && size < nodes_;
             from = from + 1 < words_ ? from + 1 : 0) {
            Word batch = pending_[from];
            if (!batch) continue;
            followed += count_bits(batch);
            size += lanes::sum_scattered(words_, [&](int w) {
                Word found = 0;
                for (Word rest = batch; rest; rest &= rest - 1) {
                    found |= links_[(from * WORD_BITS + lowest_bit(rest)) * words_ + w];
                }
                found &= ~reached_[w];
                reached_[w] |= found;
                pending_[w] = (w == from ? 0 : pending_[w]) | found;
                return count_bits(found);
            });
        }
        return size;
    }

    int nodes_, words_, total_degree_ = 0;
    Word* links_;  // a set for each node, which does not hold the node itself
    int* degree_;
    Word *trial_, *reached_, *pending_;
};
