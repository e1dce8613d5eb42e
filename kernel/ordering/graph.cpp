#include "ordering/graph.hpp"

#include <numeric>
#include <utility>

namespace bagwise {
namespace {

constexpr size_t kLargestClique = 500;

// The bags that are `kept`, children first. Visiting the largest subtree first keeps few finished
// tables waiting for their parent.
Ints post_order(const Ints& parent, const std::vector<char>& kept) {
    const int64_t count = parent.size();
    Ints size(count, 0), by_size, free(count), order(count);
    for (int64_t b = 0; b < count; ++b) {
        if (!kept[b]) continue;
        size[b] += 1;
        if (parent[b] >= 0) size[parent[b]] += size[b];
        by_size.push_back(b);
    }
    std::ranges::stable_sort(by_size, std::greater<>(), [&](int64_t b) { return size[b]; });
    int64_t next_root = 0;
    for (int64_t b : by_size) {
        int64_t& start = parent[b] < 0 ? next_root : free[parent[b]];
        free[b] = start;
        start += size[b];
        order[start - 1] = b;
    }
    order.resize(by_size.size());
    return order;
}

}  // namespace

Graph::Graph(IntSpan scope_start, IntSpan scope_items, std::span<const double> weights)
    : weight(weights.begin(), weights.end()), pinned(weights.size(), false) {
    validate_rows(scope_start, scope_items);
    validate_indices(scope_items, weights.size());
    for (double w : weights) require(w >= 0 && w <= 64, "a weight is out of range");
    const Rows scopes_of = transpose(scope_start, scope_items, size());
    std::vector<std::vector<int>> path(size());
    for (size_t s = 0; s + 1 < scope_start.size(); ++s) {
        const IntSpan scope = row(scope_start, scope_items, s);
        for (size_t i = 0; scope.size() > kLargestClique && i < scope.size(); ++i) {
            pinned[scope[i]] = true;
            if (i > 0) path[scope[i]].push_back(scope[i - 1]), path[scope[i - 1]].push_back(scope[i]);
        }
    }
    std::vector<int> seen_by(size(), -1);
    for (int v = 0; v < size(); ++v) {
        seen_by[v] = v;
        const auto meet = [&](int64_t u) {
            if (seen_by[u] != v) seen_by[u] = v, neighbours.items.push_back(u);
        };
        std::ranges::for_each(path[v], meet);
        for (int64_t s : scopes_of[v])
            if (const IntSpan scope = row(scope_start, scope_items, s); scope.size() <= kLargestClique)
                std::ranges::for_each(scope, meet);
        std::sort(neighbours.items.begin() + neighbours.start.back(), neighbours.items.end());
        neighbours.close();
    }
}

Ints components(IntSpan scope_start, IntSpan scope_items, size_t count) {
    validate_rows(scope_start, scope_items);
    validate_indices(scope_items, count);
    Ints leader(count), label(count);
    std::iota(leader.begin(), leader.end(), 0);
    const auto find = [&](int64_t v) {
        while (leader[v] != v) v = leader[v] = leader[leader[v]];
        return v;
    };
    for (size_t s = 0; s + 1 < scope_start.size(); ++s) {
        const IntSpan scope = row(scope_start, scope_items, s);
        for (size_t i = 1; i < scope.size(); ++i) {
            const int64_t a = find(scope[0]), b = find(scope[i]);
            leader[std::max(a, b)] = std::min(a, b);
        }
    }
    for (int64_t v = 0, next = 0; v < std::ssize(label); ++v)
        label[v] = find(v) == v ? next++ : label[find(v)];
    return label;
}

Tree bucket_tree(const Graph& graph, IntSpan order, const Stop& stop) {
    const int64_t n = graph.size(), count = order.size();
    const std::vector<int> rank = ranks(order, n);

    // A bucket is numbered by its variable's rank; a root bag by that of its last variable.
    Ints at_rank(n), bucket(n), parent(n, -1), first_child(n, -1), next_sibling(n, -1), seen_by(n, -1);
    for (int v = 0; v < n; ++v) at_rank[rank[v]] = v, bucket[v] = rank[v];
    if (count < n) {
        Rows stars;
        for (int v = 0; v < n; ++v) stars.items.push_back(v), stars.push(graph.neighbours[v]);
        const Ints component = components(stars.start, stars.items, n);
        Ints last(n);
        for (int64_t r = count; r < n; ++r) last[component[at_rank[r]]] = r;
        for (int64_t r = count; r < n; ++r) bucket[at_rank[r]] = last[component[at_rank[r]]];
    }
    Rows separators;
    for (int64_t b = 0; b < count; ++b) {
        stop.check();
        const auto meet = [&](int64_t u) {
            if (rank[u] <= b || seen_by[u] == b) return;
            seen_by[u] = b;
            separators.items.push_back(u);
            if (parent[b] < 0 || bucket[u] < parent[b]) parent[b] = bucket[u];
        };
        std::ranges::for_each(graph.neighbours[order[b]], meet);
        for (int64_t c = first_child[b]; c >= 0; c = next_sibling[c])
            for (int64_t i = separators.start[c]; i < separators.start[c + 1]; ++i) meet(separators.items[i]);
        separators.close();
        if (parent[b] >= 0) next_sibling[b] = std::exchange(first_child[parent[b]], b);
    }
    separators.start.resize(n + 1, separators.items.size());

    // A child whose separator is its parent's whole bag joins that parent.
    Ints members(n, 0), top(n), singly(n + 1), holder(n);
    for (int v = 0; v < n; ++v) ++members[bucket[v]];
    std::vector<char> kept(n, false), joined(n, false);
    for (int64_t b = n; b-- > 0;) {
        const int64_t p = parent[b];
        const bool joins =
            p >= 0 && !joined[p] && std::ssize(separators[b]) == members[p] + std::ssize(separators[p]);
        if (joins) joined[p] = true;
        top[b] = joins ? top[p] : b;
        kept[b] = !joins && members[b] > 0;
        if (p >= 0) parent[b] = top[p];
    }
    std::iota(singly.begin(), singly.end(), 0);
    for (int64_t r = 0; r < n; ++r) holder[r] = top[bucket[at_rank[r]]];
    const Rows own_ranks = transpose(singly, holder, n);

    Tree tree;
    const Ints bags = post_order(parent, kept);
    Ints number(n);
    for (size_t i = 0; i < bags.size(); ++i) number[bags[i]] = i;
    for (int64_t b : bags) {
        tree.parent.push_back(parent[b] < 0 ? -1 : number[parent[b]]);
        for (int64_t r : own_ranks[b]) tree.own.items.push_back(at_rank[r]);
        tree.own.close();
        tree.separator.push(separators[b]);
        std::sort(tree.separator.items.end() - separators[b].size(), tree.separator.items.end());
    }
    return tree;
}

std::vector<double> subtree_sums(IntSpan parent, std::span<const double> values) {
    require(parent.size() == values.size(), "there must be one value for each node");
    std::vector<double> sums(values.begin(), values.end());
    for (int64_t node = 0; node < std::ssize(parent); ++node) {
        if (parent[node] < 0) continue;
        require(parent[node] > node && parent[node] < std::ssize(parent),
                "a node must come before its parent");
        sums[parent[node]] += sums[node];
    }
    return sums;
}

void validate_tree(const Graph& graph, const Tree& tree) {
    const int64_t n = graph.size(), count = tree.parent.size();
    require(std::ssize(tree.own.start) == count + 1 && std::ssize(tree.separator.start) == count + 1,
            "every bag needs its own variables and a separator");
    require(std::ssize(tree.own.items) == n, "every variable must belong to exactly one bag");
    ranks(tree.own.items, n);
    validate_indices(tree.separator.items, n);
    Ints owner(n), held_by(n, -1), first_child(count, -1), next_sibling(count, -1);
    for (int64_t b = 0; b < count; ++b) {
        const int64_t p = tree.parent[b];
        require(p == -1 ? tree.separator[b].empty() : p > b && p < count,
                "a bag must come before its parent");
        if (p >= 0) next_sibling[b] = std::exchange(first_child[p], b);
        for (int64_t v : tree.own[b]) owner[v] = b;
    }
    for (int64_t b = 0; b < count; ++b) {
        for (int64_t v : tree.own[b]) held_by[v] = b;
        for (int64_t v : tree.separator[b])
            require(std::exchange(held_by[v], b) != b, "a bag repeats a variable");
        for (int64_t c = first_child[b]; c >= 0; c = next_sibling[c])
            for (int64_t v : tree.separator[c])
                require(held_by[v] == b, "a separator is not in the parent bag");
        for (int64_t v : tree.own[b]) {
            for (int64_t u : graph.neighbours[v])
                require(owner[u] < b || held_by[u] == b, "two neighbours share no bag");
            require(!graph.pinned[v] || tree.parent[b] < 0, "a very large scope must lie in a root bag");
        }
    }
}

}  // namespace bagwise
