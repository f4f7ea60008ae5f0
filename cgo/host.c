#define _GNU_SOURCE
#include <debuglog.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "_cgo_export.h"
#include "host.h"

/* Weak, so that hosts other than pcscd can load the library. */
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

/* A forked child has none of Go's threads. */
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

void *ifdmct_callback(DWORD tag)
{
	switch (tag) {
	case TAG_IFD_POLLING_THREAD_WITH_TIMEOUT:
		return (void *)ifdmctWait;
	case TAG_IFD_STOP_POLLING_THREAD:
		return (void *)ifdmctStopWait;
	}
	return NULL;
}
