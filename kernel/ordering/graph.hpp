#pragma once

#include "network.hpp"
#include "stop.hpp"

namespace bagwise {

// The constraint graph: variables are neighbours when they share a scope.
struct Graph {
    // `weights` are the base-2 logarithms of the domain sizes.
    Graph(IntSpan scope_start, IntSpan scope_items, std::span<const double> weights);

    int size() const { return weight.size(); }
    int degree(int v) const { return neighbours[v].size(); }

    Rows neighbours;  // sorted
    std::vector<double> weight;
    // The variables of a scope too large to write out as a clique are joined by a path instead.
    // No ordering eliminates them, so they end up together in a root bag.
    std::vector<char> pinned;
};

// For each of `count` variables, the number of its connected component.
Ints components(IntSpan scope_start, IntSpan scope_items, size_t count);

// A rooted tree decomposition in which children come before their parents. A bag is its own
// variables, which are in no bag above it, and its separator.
struct Tree {
    Ints parent;
    Rows own, separator;
};

// Eliminates the variables in order. What is left of each component becomes its root bag.
Tree bucket_tree(const Graph& graph, IntSpan order, const Stop& stop);

// For each node of a forest, children first, the sum of the values at and below it.
std::vector<double> subtree_sums(IntSpan parent, std::span<const double> values);

// Throws std::invalid_argument unless the tree is a tree decomposition of the graph.
void validate_tree(const Graph& graph, const Tree& tree);

}  // namespace bagwise
