package node

// A feed passes news to its listeners, in the order in which they came. They come
// while the node opens, and must not block.
type feed[T any] struct{ listeners []func(T) }

func (f *feed[T]) listen(listener func(T)) { f.listeners = append(f.listeners, listener) }

func (f *feed[T]) publish(news T) {
	for _, listener := range f.listeners {
		listener(news)
	}
}
