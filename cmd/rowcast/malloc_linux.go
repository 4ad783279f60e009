package main

// With cgo, Pebble takes its memtables and cache from malloc. glibc gives each
// thread an arena that keeps what is freed, and goroutines wander over threads,
// so a busy node would come to hold that memory several times over.

/*
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
__attribute__((constructor)) static void share_one_arena(void) {
	if (getenv("MALLOC_ARENA_MAX") == NULL) {
		mallopt(M_ARENA_MAX, 1);
	}
}
#endif
*/
import "C"
