// Package index answers exact nearest-neighbour queries from R-trees in
// memory: on the plane, on the sphere and in up to 64 dimensions.
//
// [Pack] and [PackBoxes] build a [Tree]. A tree never changes, so any number
// of goroutines may search it without locks. [Tree.Edit] gives an [Editor]
// that makes new trees, which share the unchanged nodes with the old.
//
// A [Query] says what to look for, and three types run one:
//
//   - [Searcher] finds the k nearest or farthest entries. With [Candidates], many
//     searches can fetch the shapes that they will measure together.
//   - [Cursor] yields entries in order of distance, as far as they are read.
//   - [Range] yields the entries in a window or within a radius, in no order.
//
// A [RegionSearcher] lists or counts the entries in a [Region], a subtree at a time.
//
// Along a [Route], a [RouteSearcher] finds the nearest entries at every position,
// or those within a corridor. They may be points, or each a [Shape]. A [GroupCursor]
// ranks entries by their distances to several places, and a [ReverseSearcher] finds
// those that have a target among their nearest. [FractalOf] measures how points fill space,
// and an [MQRTree] is an alternative to a Tree for planar points.
//
// The searchers' zero values are ready for use. Each belongs to one goroutine
// at a time and keeps its buffers between searches, so that a warm search for a
// Query allocates nothing.
//
// Results are ordered by the distance that they report, and then by
// [Query.Less]. Every algorithm on every tree gives the same rows in the same
// order.
package index
