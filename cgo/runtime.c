/* Fits the Go runtime to a small daemon, in a way that Go has no setting for. See docs/performance.md. */
#include <sys/prctl.h>

/*
 * Where transparent huge pages are the default, the heap and each thread's stack can take 2 MB
 * as soon as they are touched. Go can exempt its heap, but not the stacks that libc makes for it.
 * The priority of 101 makes this constructor run before the Go runtime starts.
 */
__attribute__((constructor(101))) static void refuse_huge_pages(void)
{
	prctl(PR_SET_THP_DISABLE, 1UL, 0UL, 0UL, 0UL);
}
