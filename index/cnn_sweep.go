package index

import (
	"cmp"
	"math"
	"slices"
)

// maxSplits is the length at which a split list is halved. Short lists are
// quicker to test and rebuild than the paper's binary search of a long one.
const maxSplits = 24

// A vicinity is a split point and its circle, which holds its k nearest sites.
type vicinity struct {
	time    float64
	centre  vec3
	radius2 float64 // with a margin for rounding; infinite with fewer than k sites
}

// A splitList is the answer for a stretch of an edge, over the points seen so far.
//
// For k = 1, on the edge from (0 0) to (10 0), with a at (2 1) and b at (8 1):
//
//	sites     a b
//	splits    time 0, radius² 5    time 5, radius² 10    time 10, radius² 5
//	members                     0                     1
//
// A new point can change the answer only if it lies within one of those three circles.
type splitList struct {
	from, to float64
	// sites holds the points that are neighbours somewhere, then the last
	// waiting, which no sweep has seen.
	sites   []site
	waiting int
	// splits has both ends and each change between, or nothing before the first sweep.
	splits []vicinity
	// members holds, for each interval between splits, equally many indexes of sites.
	members []int32
}

func (l *splitList) reset(from, to float64) {
	*l = splitList{from: from, to: to, sites: l.sites[:0], splits: l.splits[:0], members: l.members[:0]}
}

// interval returns the indexes of the neighbours between splits i and i+1.
func (l *splitList) interval(i int) []int32 {
	k := len(l.members) / (len(l.splits) - 1)
	return l.members[i*k : (i+1)*k]
}

func (l *splitList) greatestRadius2() float64 {
	radius2 := 0.0
	for i := range l.splits {
		radius2 = max(radius2, l.splits[i].radius2)
	}
	return radius2
}

// A sweeper builds split lists, by a sweep along the edge (Tao, Papadias and
// Shen 2002, §6.1) that follows the k-th nearest site: the set of k changes only
// when another site overtakes that one.
//
// Sites are sorted from behind to ahead, so each can only overtake those before
// it. Every step either replaces a member by a later site or passes the k-th
// place to an earlier one. So the sweep ends, however many bisectors meet at one
// position and whatever rounding does to them.
type sweeper struct {
	*routeWork
	k       int
	edge    *routeEdge
	sites   []site
	scratch []float64
	seats   []int32 // the indexes of the members
	renamed []int32 // the index of each site in the finished list, plus one
}

// run rebuilds a list from its sites. If the list would be too long it returns
// false, and leaves all the sites that matter in the sweeper.
func (w *sweeper) run(e *routeEdge, l *splitList) bool {
	w.edge = e
	w.load(l)
	l.reset(l.from, l.to)
	if w.mergeTies() {
		slices.SortFunc(w.sites, w.compare)
	}
	if w.k == 1 {
		w.keepEnvelope()
	}
	w.renamed = slices.Grow(w.renamed[:0], len(w.sites))[:len(w.sites)]
	clear(w.renamed)

	// Changes closer together than this happen at once.
	instant := e.scale * legResolution / 4
	now, kth := l.from, w.seat(e.station(l.from))
	for w.spend(len(w.sites)) {
		next, time := w.nextChange(kth)
		switch entering := next < 0 || next > kth; {
		case !entering:
			// Two members change places, and the set stays.
			if time < l.to+instant {
				kth = next
				continue
			}
			fallthrough
		case time > now+instant:
			if len(l.splits) > 0 && w.query.Algorithm == CNNTP {
				// The next query starts from the neighbours after the change.
				w.keepMembers(l, nil)
				return w.finish(l)
			}
			if time >= l.to-instant {
				time = l.to
			}
			w.addInterval(l, now, time)
			now = time
			switch {
			case w.query.Algorithm == CNNTP:
				l.to = now
				continue
			case now == l.to:
				return w.finish(l)
			case len(l.splits) > maxSplits:
				return false
			}
		}
		w.seats[slices.Index(w.seats, int32(kth))] = int32(next)
		w.sites[kth].member, w.sites[next].member, kth = false, true, next
	}
	return w.finish(l)
}

// finish completes the circles of a list.
func (w *sweeper) finish(l *splitList) bool {
	for i := range l.splits {
		v := &l.splits[i]
		v.radius2 = w.edge.widen2(v.radius2)
		if len(w.sites) < w.k {
			v.radius2 = math.Inf(1)
		}
	}
	return true
}

// kthDist2 returns the squared distance of the k-th nearest site from a station,
// or of the last.
func (w *sweeper) kthDist2(sites []site, x station) float64 {
	w.scratch = w.scratch[:0]
	for i := range sites {
		w.scratch = append(w.scratch, sites[i].dist2(x))
	}
	return nthSmallest(w.scratch, min(w.k, len(sites))-1)
}

// load copies the sites of a list, sorted. It leaves out those that are farther
// at both ends of the stretch than all the k that are nearest at its start.
func (w *sweeper) load(l *splitList) {
	start, end := w.edge.station(l.from), w.edge.station(l.to)
	start2, end2 := w.kthDist2(l.sites, start), 0.0
	for i := range l.sites {
		if s := &l.sites[i]; s.dist2(start) <= start2 {
			end2 = max(end2, s.dist2(end))
		}
	}
	start2, end2 = w.edge.widen2(start2), w.edge.widen2(end2)
	sites := l.sites[:0]
	for i := range l.sites {
		if s := &l.sites[i]; s.dist2(start) <= start2 || s.dist2(end) <= end2 {
			sites = append(sites, *s)
		}
	}
	w.sites = slices.Grow(w.sites[:0], len(sites))[:len(sites)]
	if len(sites) > 4*DefaultFanout {
		copy(w.sites, sites)
		slices.SortFunc(w.sites, w.compare)
		return
	}
	w.bucket(sites)
	for i, s := 1, w.sites; i < len(s); i++ {
		x, j := s[i], i
		for ; j > 0 && (x.u < s[j-1].u || (x.u == s[j-1].u && w.compare(x, s[j-1]) < 0)); j-- {
			s[j] = s[j-1]
		}
		s[j] = x
	}
}

// bucket copies a few sites in roughly their order, which leaves little for an
// insertion sort to do.
func (w *sweeper) bucket(sites []site) {
	const buckets = 64
	lo, hi := sites[0].u, sites[0].u
	for i := range sites {
		if u := sites[i].u; u < lo {
			lo = u
		} else if u > hi {
			hi = u
		}
	}
	var next [buckets + 1]uint8
	scale := (buckets - 1) / (hi - lo)
	for i := range sites {
		next[uint(int((sites[i].u-lo)*scale))%buckets+1]++
	}
	for b := range buckets {
		next[b+1] += next[b]
	}
	for i := range sites {
		b := uint(int((sites[i].u-lo)*scale)) % buckets
		w.sites[next[b]] = sites[i]
		next[b]++
	}
}

// keepEnvelope drops every site that is overtaken before it overtakes, and so is
// never the nearest. It stands on the continuity of Lemma 3.2, which holds only
// for k = 1.
func (w *sweeper) keepEnvelope() {
	sites, n := w.sites, 0
	since := slices.Grow(w.scratch[:0], len(sites))[:len(sites)] // when each kept site takes the lead
	for i := range sites {
		t := math.Inf(-1)
		for ; n > 0; n-- {
			if t = overtakes(&sites[n-1], &sites[i]); !(t <= since[n-1]) {
				break
			}
		}
		sites[n], since[n] = sites[i], t
		n++
	}
	w.sites, w.scratch = sites[:n], since
}

// nthSmallest returns the value that sorting would put at index n. It reorders x.
func nthSmallest(x []float64, n int) float64 {
	if n == 0 {
		return slices.Min(x)
	}
	for lo, hi := 0, len(x)-1; lo < hi; {
		pivot, i, j := x[(lo+hi)/2], lo, hi
		for i <= j {
			for x[i] < pivot {
				i++
			}
			for x[j] > pivot {
				j--
			}
			if i <= j {
				x[i], x[j] = x[j], x[i]
				i, j = i+1, j-1
			}
		}
		if j < n {
			lo = i
		}
		if n < i {
			hi = j
		}
	}
	return x[n]
}

// compare orders sites from behind to ahead, and those that are level from the
// least preferred to the most.
func (w *sweeper) compare(p, q site) int {
	switch {
	case p.u != q.u:
		return cmp.Compare(p.u, q.u)
	case p.w != q.w && p.w+q.w < 1:
		return cmp.Compare(p.w, q.w)
	case p.h != q.h:
		return cmp.Compare(q.h, p.h)
	}
	return w.query.compare(q.id, p.id)
}

// mergeTies makes exact the ties that rounding has blurred, and reports whether
// it moved a site. Sites that are level get one u, and mirror images across the
// edge become one place.
func (w *sweeper) mergeTies() (moved bool) {
	// lookBack bounds the work where very many sites are level.
	const lookBack = 32
	e := w.edge
	for i := 1; i < len(w.sites); i++ {
		q := &w.sites[i]
		size := math.Abs(q.u) + q.h
		noise := e.noise(size)
		// The direction of a short edge is uncertain, which far sites magnify.
		window := noise
		if e.end > 0 {
			window += noise * size / e.end
		}
		if u := w.sites[i-1].u; q.u != u && q.u-u <= noise {
			q.u, moved = u, true
		}
		for j := i - 1; j >= max(0, i-lookBack) && q.u-w.sites[j].u <= window; j-- {
			if p := &w.sites[j]; math.Abs(p.h-q.h) <= window && e.equidistant(p, q, noise) {
				moved = moved || q.u != p.u || q.h != p.h || q.w != p.w
				q.u, q.h, q.w = p.u, p.h, p.w
				break
			}
		}
	}
	return moved
}

// equidistant reports whether two sites are equally far from all of the edge.
func (e *routeEdge) equidistant(p, q *site, noise float64) bool {
	nearest, _ := e.closest(p, 0, e.end)
	for _, t := range [...]float64{0, nearest, e.end} {
		if x := e.station(t); math.Abs(math.Sqrt(p.dist2(x))-math.Sqrt(q.dist2(x))) > noise {
			return false
		}
	}
	return true
}

// seat makes members of the k sites that are nearest at the start, and returns
// the index of the farthest. The sweep's first steps settle any ties.
func (w *sweeper) seat(start station) (kth int) {
	kth2 := w.kthDist2(w.sites, start)
	w.seats = w.seats[:0]
	for i := range w.sites {
		s := &w.sites[i]
		if s.member = s.dist2(start) < kth2; s.member {
			w.seats = append(w.seats, int32(i))
		}
	}
	for i := len(w.sites) - 1; i >= 0 && len(w.seats) < w.k; i-- {
		if s := &w.sites[i]; s.dist2(start) == kth2 {
			s.member, kth, w.seats = true, i, append(w.seats, int32(i))
		}
	}
	return kth
}

// nextChange returns the first site to change places with the k-th, and when: a
// member that falls behind it, or another that overtakes it. With none, it
// returns -1 and +Inf.
func (w *sweeper) nextChange(kth int) (next int, time float64) {
	next, time = -1, math.Inf(1)
	sites, last := w.sites, &w.sites[kth]
	for i := 0; i < kth && w.k > 1; i++ {
		if s := &sites[i]; s.member {
			if t := overtakes(s, last); t < time {
				next, time = i, t
			}
		}
	}
	for i := len(sites) - 1; i > kth; i-- {
		if s := &sites[i]; !s.member {
			if t := overtakes(last, s); t < time {
				next, time = i, t
			}
		}
	}
	return next, time
}

// addInterval records that the present members hold from one time to another.
func (w *sweeper) addInterval(l *splitList, from, to float64) {
	start, end := w.edge.station(from), w.edge.station(to)
	if len(l.splits) == 0 {
		l.splits = append(l.splits, vicinity{time: from, centre: w.edge.point(start)})
	}
	n := len(l.members)
	w.keepMembers(l, &l.members)
	start2, end2 := l.splits[len(l.splits)-1].radius2, 0.0
	for _, i := range l.members[n:] {
		start2, end2 = max(start2, l.sites[i].dist2(start)), max(end2, l.sites[i].dist2(end))
	}
	l.splits[len(l.splits)-1].radius2 = start2
	l.splits = append(l.splits, vicinity{to, w.edge.point(end), end2})
}

// keepMembers adds the present members to the list's sites, if they are not
// there, and appends their indexes to dst unless it is nil.
func (w *sweeper) keepMembers(l *splitList, dst *[]int32) {
	for _, i := range w.seats {
		if w.renamed[i] == 0 {
			l.sites = append(l.sites, w.sites[i])
			w.renamed[i] = int32(len(l.sites))
		}
		if dst != nil {
			*dst = append(*dst, w.renamed[i]-1)
		}
	}
}
