// Loads the library that the argument names, and fails if it is no driver that pcscd could use.
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

// pcscd lends this function to its drivers.
void log_msg(int priority, const char *format, ...) {}

int main(int argc, char **argv) {
	if (argc != 2)
		return 2;
	alarm(120); // in case Go's runtime hangs as it starts
	void *driver = dlopen(argv[1], RTLD_NOW);
	long (*presence)(unsigned long lun) = driver ? dlsym(driver, "IFDHICCPresence") : NULL;
	if (!presence) {
		fprintf(stderr, "pcscd could not load the driver that was built: %s\n", dlerror());
		return 1;
	}
	// The first call waits for Go's runtime. There is no reader, so its result does not matter.
	presence(0);
	return 0;
}
