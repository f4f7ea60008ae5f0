// Loads the library that is named on the command line, and fails if pcscd could not use it as a driver.
#include <dlfcn.h>
#include <stdio.h>
#include <unistd.h>

// pcscd provides this function to its drivers, so this program must provide it too.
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
	// The first call waits until Go's runtime has started. No reader is open, so the call's result does not matter.
	presence(0);
	return 0;
}
