#include "search/propagator.hpp"

#include <map>

namespace bagwise {

Propagator::Propagator(const Network& network, double scan_limit)
    : network_(network),
      scan_limit_(scan_limit),
      word_start_{0},
      arcs_(network.variables()),
      scans_(network.variables()),
      weight_(network.factors(), 1),
      extra_weight_(network.variables(), 0),
      queued_(network.variables(), false) {
    for (int64_t size : network.sizes) {
        require(size < 1 << 30, "a domain is too large for a bitset");
        live_.push_back(size);
        words_.resize(words_.size() + size / 64, ~uint64_t{0});
        if (size % 64) words_.push_back((uint64_t{1} << size % 64) - 1);
        word_start_.push_back(words_.size());
    }
    add_arcs();
    for (size_t v = 0; v < network.variables(); ++v)
        total_weight_.push_back(arcs_[v].size() + scans_[v].size());
}

void Propagator::add_arcs() {
    const FactorKinds kinds(network_);
    struct Shared {
        int64_t start[2];
        int conflicts[2];
    };
    std::map<std::pair<int64_t, int64_t>, Shared> by_table;
    for (int f = 0; f < std::ssize(network_.table); ++f) {
        if (!kinds.is_hard(f)) continue;
        const IntSpan scope = network_.scope(f);
        if (scope.size() != 2 || scope[0] == scope[1]) {
            scanned_.push_back(f);
            for (int64_t v : scope)
                if (scope.size() > 1) scans_[v].push_back(f);
            continue;
        }
        const int x = scope[0], y = scope[1];
        const int64_t rows = network_.sizes[x], columns = network_.sizes[y];
        const auto [found, is_new] = by_table.try_emplace({network_.table[f], rows});
        Shared& shared = found->second;
        if (is_new) {
            shared.start[0] = supports_.size();
            shared.start[1] = shared.start[0] + rows * word_count(y);
            supports_.resize(shared.start[1] + columns * word_count(x));
            std::vector<int> in_row(rows, columns), in_column(columns, rows);
            const Cost* costs = network_.costs(f).data();
            uint64_t *const of_rows = &supports_[shared.start[0]], *const of_columns =
                                                                       &supports_[shared.start[1]];
            const int64_t row_words = word_count(y), column_words = word_count(x);
            for (int64_t a = 0; a < rows; ++a) {
                for (int64_t w = 0; w < row_words; ++w) {
                    uint64_t word = 0;
                    for (int64_t b = 64 * w, end = std::min(columns, b + 64); b < end; ++b) {
                        const uint64_t allowed = costs[a * columns + b] != kForbidden;
                        word |= allowed << (b & 63);
                        of_columns[b * column_words + (a >> 6)] |= allowed << (a & 63);
                    }
                    of_rows[a * row_words + w] = word;
                    in_row[a] -= std::popcount(word);
                }
            }
            for (int64_t b = 0; b < columns; ++b)
                for (int64_t w = 0; w < column_words; ++w)
                    in_column[b] -= std::popcount(of_columns[b * column_words + w]);
            shared.conflicts[0] = std::ranges::max(in_column);
            shared.conflicts[1] = std::ranges::max(in_row);
        }
        arcs_[x].push_back({f, y, shared.start[0], shared.conflicts[0]});
        arcs_[y].push_back({f, x, shared.start[1], shared.conflicts[1]});
    }
}

int Propagator::first(int v) const {
    int64_t w = word_start_[v];
    while (!words_[w]) ++w;
    return (w - word_start_[v]) * 64 + std::countr_zero(words_[w]);
}

void Propagator::restrict_word(int v, int64_t word, uint64_t keep) {
    const uint64_t lost = words_[word] & ~keep;
    if (!lost) return;
    trail_.push_back({v, word, lost});
    words_[word] &= keep;
    live_[v] -= std::popcount(lost);
    if (!queued_[v]) queued_[v] = true, queue_.push_back(v);
}

bool Propagator::assign(int v, int value) {
    for (int64_t w = 0; w < word_count(v); ++w)
        restrict_word(v, word_start_[v] + w, w == value / 64 ? uint64_t{1} << value % 64 : 0);
    return live_[v] > 0;
}

bool Propagator::remove(int v, int value) {
    restrict_word(v, word_start_[v] + value / 64, ~(uint64_t{1} << value % 64));
    return live_[v] > 0;
}

void Propagator::undo(size_t mark) {
    for (; trail_.size() > mark; trail_.pop_back()) {
        const Change& change = trail_.back();
        words_[change.word] |= change.bits;
        live_[change.variable] += std::popcount(change.bits);
    }
    for (int v : queue_) queued_[v] = false;
    queue_.clear();
}

// Keeps the values of the arc's other variable that some live value of v supports.
bool Propagator::revise(int v, const Arc& arc) {
    const int other = arc.other;
    const int64_t width = word_count(other);
    for (int64_t w = 0; w < width; ++w) {
        uint64_t unsupported = words_[word_start_[other] + w];
        const uint64_t* supports = supports_.data() + arc.supports + w;
        for (int64_t here = 0; here < word_count(v) && unsupported; ++here)
            for (uint64_t bits = words_[word_start_[v] + here]; bits && unsupported; bits &= bits - 1)
                unsupported &= ~supports[(here * 64 + std::countr_zero(bits)) * width];
        if (unsupported) restrict_word(other, word_start_[other] + w, ~unsupported);
    }
    return live_[other] > 0;
}

bool Propagator::scan(int factor) {
    const IntSpan scope = network_.scope(factor), costs = network_.costs(factor);
    double tuples = 1;
    int open = 0;
    for (int64_t v : scope) tuples *= live_[v], open += live_[v] > 1;
    if (open > 1 && tuples > scan_limit_) return true;

    options_.start.resize(1);
    options_.items.clear();
    counts_.clear();
    for (int64_t v : scope) {
        for_each_value(v, [&](int value) { options_.items.push_back(value); });
        options_.close();
        counts_.push_back(live_[v]);
    }
    seen_.assign(options_.items.size(), 0);
    digits_.assign(scope.size(), 0);
    size_t unseen = seen_.size();
    bool any = false;
    do {
        int64_t index = 0;
        for (size_t i = 0; i < scope.size(); ++i)
            index = index * network_.sizes[scope[i]] + options_.items[options_.start[i] + digits_[i]];
        if (costs[index] == kForbidden) continue;
        any = true;
        for (size_t i = 0; i < scope.size(); ++i) unseen -= !seen_[options_.start[i] + digits_[i]]++;
    } while (unseen && next_tuple(digits_, counts_));
    for (size_t i = 0; any && unseen && i < scope.size(); ++i)
        for (int64_t at = options_.start[i]; at < options_.start[i + 1]; ++at)
            if (!seen_[at] && !remove(scope[i], options_.items[at])) return false;
    return any;
}

bool Propagator::fail(int factor) {
    weight_[factor] += 1;
    for (int64_t v : network_.scope(factor)) total_weight_[v] += 1;
    return false;
}

bool Propagator::propagate() {
    while (!queue_.empty()) {
        const int v = queue_.front();
        queue_.pop_front();
        queued_[v] = false;
        for (const Arc& arc : arcs_[v])
            if (live_[v] <= arc.safe_above && !revise(v, arc)) return fail(arc.factor);
        for (int factor : scans_[v])
            if (!scan(factor)) return fail(factor);
    }
    return true;
}

bool Propagator::start() {
    for (int factor : scanned_)
        if (!scan(factor)) return false;
    for (size_t v = 0; v < network_.variables(); ++v)
        for (const Arc& arc : arcs_[v])
            if (live_[v] <= arc.safe_above && !revise(v, arc)) return false;
    return propagate();
}

double Propagator::weighted_degree(int v) const {
    double sum = extra_weight_[v];
    for (const Arc& arc : arcs_[v]) sum += live_[arc.other] > 1 ? weight_[arc.factor] : 0;
    for (int factor : scans_[v]) sum += weight_[factor];
    return sum;
}

}  // namespace bagwise
