package engine

import "sync"

// generationSize is the estimated memory of one generation of a cache, in bytes.
const generationSize = 8 << 20

// Cache is a bounded map that all sessions share. New entries go into the young
// generation; when that is full, it replaces the old one. An entry that is used
// moves back to the young, so what is dropped has gone unused for a whole generation.
type Cache[V any] struct {
	mu         sync.RWMutex // guards the rest
	young, old map[string]cacheEntry[V]
	size       int // of young
}

type cacheEntry[V any] struct {
	value V
	size  int
}

// Get returns the value of a key, if it has one.
func (c *Cache[V]) Get(key []byte) (V, bool) {
	c.mu.RLock()
	e, ok := c.young[string(key)]
	aging := false
	if !ok {
		e, aging = c.old[string(key)]
	}
	c.mu.RUnlock()
	if aging {
		c.Put(string(key), e.value, e.size)
	}
	return e.value, ok || aging
}

// Put sets the value of a key, which takes about so many bytes.
func (c *Cache[V]) Put(key string, value V, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.size += size - c.young[key].size; c.young == nil || c.size > generationSize {
		c.young, c.old, c.size = map[string]cacheEntry[V]{}, c.young, size
	}
	c.young[key] = cacheEntry[V]{value, size}
}

// Footprint estimates the memory of what is derived from a statement's text.
func Footprint(text string) int { return 4096 + 32*len(text) }
