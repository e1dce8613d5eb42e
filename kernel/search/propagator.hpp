// Domains as bitsets, kept arc consistent with the forbidden entries of a network.
//
// A binary factor holds, for each value, the bitset of the values that support it, so a revision
// is a few word operations. A larger factor is scanned over the live values. Each factor counts the
// failures that it caused, which is the weight in dom/wdeg.
#pragma once

#include <bit>
#include <deque>

#include "network.hpp"

namespace bagwise {

class Propagator {
  public:
    // A factor of three or more variables waits until it has at most `scan_limit` live tuples.
    Propagator(const Network& network, double scan_limit);

    int size(int v) const { return live_[v]; }
    bool has(int v, int64_t value) const { return words_[word_start_[v] + value / 64] >> (value % 64) & 1; }
    int first(int v) const;
    template <class Visit>
    void for_each_value(int v, Visit visit) const {
        for (int64_t w = word_start_[v]; w < word_start_[v + 1]; ++w)
            for (uint64_t bits = words_[w]; bits; bits &= bits - 1)
                visit(static_cast<int>((w - word_start_[v]) * 64 + std::countr_zero(bits)));
    }

    // These three return false when a domain is left empty; undo() must follow.
    bool assign(int v, int value);
    bool remove(int v, int value);
    bool propagate();
    // Makes the untouched domains consistent.
    bool start();

    size_t mark() const { return trail_.size(); }
    void undo(size_t mark);

    // The weights of v's factors that still join it to an unassigned variable.
    double weighted_degree(int v) const;
    // No less than that, and known at once.
    double total_weight(int v) const { return total_weight_[v]; }
    void blame(int v, double weight) { extra_weight_[v] += weight, total_weight_[v] += weight; }

  private:
    struct Arc {
        int factor, other;
        int64_t supports;  // where the bitsets of this variable's values start
        int safe_above;    // with more live values here, all of the other's are supported
    };
    struct Change {
        int variable;
        int64_t word;
        uint64_t bits;
    };

    int64_t word_count(int v) const { return word_start_[v + 1] - word_start_[v]; }
    void add_arcs();
    void restrict_word(int v, int64_t word, uint64_t keep);
    bool revise(int v, const Arc& arc);
    bool scan(int factor);
    bool fail(int factor);

    const Network& network_;
    double scan_limit_;
    Ints word_start_;
    std::vector<uint64_t> words_, supports_, seen_;
    std::vector<int> live_, scanned_;
    std::vector<std::vector<Arc>> arcs_;
    std::vector<std::vector<int>> scans_;
    std::vector<float> weight_, extra_weight_, total_weight_;
    std::vector<Change> trail_;
    std::deque<int> queue_;
    std::vector<char> queued_;
    Rows options_;
    Ints digits_, counts_;
};

}  // namespace bagwise
