/* Preloaded, this stalls pcscd's threads after some of their unlocks, as a busy machine does. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
	int (*unlock)(pthread_mutex_t *) = dlsym(RTLD_NEXT, "pthread_mutex_unlock");
	int result = unlock(mutex);

	if (strcmp(program_invocation_short_name, "pcscd") == 0 && rand() % 8 == 0)
		usleep(2000);
	return result;
}
