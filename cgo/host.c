#define _GNU_SOURCE
#include <debuglog.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "_cgo_export.h"
#include "host.h"

/* log_msg is pcscd's. The symbol is weak so that other programs can load the library too. */
#pragma weak log_msg

void ifdmct_log(const char *message)
{
	if (log_msg)
		log_msg(PCSC_LOG_ERROR, "ifd-mct: %s", message);
	else
		fprintf(stderr, "ifd-mct: %s\n", message);
}

const char *ifdmct_library_path(void)
{
	static const char anchor;
	Dl_info info;

	return dladdr(&anchor, &info) ? info.dli_fname : NULL;
}

static pid_t owner;

/* A forked child has none of Go's threads, so it must not call into Go when it exits. */
static void shut_down(void)
{
	if (getpid() == owner)
		ifdmctShutdown();
}

/* On SIGTERM, pcscd exits without closing its readers. */
void ifdmct_watch_exit(void)
{
	owner = getpid();
	atexit(shut_down);
}

/*
 * pcscd's event thread calls this with no lock held, so the thread can safely be ended here.
 * ErrRemoved in ifdhandler/removal.go says why that is sometimes needed.
 */
static RESPONSECODE wait_for_change(DWORD lun, int milliseconds)
{
	RESPONSECODE result = ifdmctWait(lun, milliseconds);

	if (result == IFD_NO_SUCH_DEVICE)
		pthread_exit(NULL);
	return result;
}

void *ifdmct_callback(DWORD tag)
{
	switch (tag) {
	case TAG_IFD_POLLING_THREAD_WITH_TIMEOUT:
		return (void *)wait_for_change;
	case TAG_IFD_STOP_POLLING_THREAD:
		return (void *)ifdmctStopWait;
	}
	return NULL;
}
