package index

// A meter counts the work of one search, and polls in proportion to it.
type meter struct {
	poll  func() error // or nil
	stats Stats
	err   error
	steps int // since the last poll
}

// pollSteps is the number of entries handled between polls.
const pollSteps = PollInterval * DefaultFanout

// spend records the handling of so many entries, and reports whether to go on.
func (m *meter) spend(steps int) bool {
	m.steps += steps
	if m.steps >= pollSteps {
		m.steps = 0
		if m.poll != nil && m.err == nil {
			m.err = m.poll()
		}
	}
	return m.err == nil
}

// count records the reading of a node.
func (m *meter) count(n *node) {
	m.stats.Nodes++
	if n.isLeaf() {
		m.stats.Leaves++
	}
}
