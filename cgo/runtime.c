/* Fits the Go runtime to a small daemon, in the two ways that Go has no setting for. See docs/performance.md. */
#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>

/*
 * Where huge pages are the default, the heap and each thread's stack can take 2 MB
 * at their first touch. The priority runs this before the runtime starts.
 */
__attribute__((constructor(101))) static void refuse_huge_pages(void)
{
	prctl(PR_SET_THP_DISABLE, 1UL, 0UL, 0UL, 0UL);
}

enum {
	MONITOR = 1,         /* it is started after the main thread; a wrong guess would cost only time */
	LAZY_NS = 5000000,   /* half of the longest pause that the monitor takes by itself */
	ORDINARY_NS = 50000, /* the kernel's default */
};

int __real_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

/*
 * gousb's event loop stays in C while it holds one of Go's processors, so the runtime's
 * monitor thread looks at it every 20 µs. That takes as much CPU as the exchanges do.
 * A timer slack, which a thread inherits, makes it look less often.
 *
 * The linker sends only this library's calls here, not those of pcscd or libusb.
 */
__attribute__((visibility("hidden")))
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *), void *argument)
{
	static atomic_uint started;
	unsigned long slack = atomic_fetch_add(&started, 1) == MONITOR ? LAZY_NS : ORDINARY_NS;
	int own = prctl(PR_GET_TIMERSLACK);

	prctl(PR_SET_TIMERSLACK, slack);
	int result = __real_pthread_create(thread, attributes, start, argument);
	prctl(PR_SET_TIMERSLACK, (unsigned long)(own > 0 ? own : 0));
	return result;
}
