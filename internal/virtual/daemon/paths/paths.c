/*
 * This library is preloaded into a private pcscd. It redirects the two folders that are compiled
 * into pcscd to a folder of our own. One holds pcscd's socket and pid file, and the other its drivers.
 *
 * If the loader cannot preload a library, it only prints a warning, and pcscd would then use the
 * system's paths. So pcscd's last argument is --version, which makes it exit before it touches
 * anything. Only let_pcscd_serve removes that argument. See paths.go for the Go side.
 */
#define _GNU_SOURCE
#undef _FILE_OFFSET_BITS /* each of these would rename functions that are defined here */
#undef _TIME_BITS
#undef _FORTIFY_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { PRIVATE_FD = 4 };
#define PRIVATE_DIR "/proc/self/fd/4"
#define SOCKET_DIR_VARIABLE "PRIVATE_PCSCD_IPCDIR"
#define DRIVERS_DIR_VARIABLE "PRIVATE_PCSCD_USBDROPDIR"

/* within returns what follows the folder in path, or NULL if path lies elsewhere. */
static const char *within(const char *folder, const char *path)
{
	size_t size = folder ? strlen(folder) : 0;

	if (size == 0 || path == NULL || strncmp(path, folder, size) != 0)
		return NULL;
	return path[size] == '/' || path[size] == '\0' ? path + size : NULL;
}

/* private_path returns the path to use. If that does not fit the buffer, it returns "", which names no file. */
static const char *private_path(const char *path, char *buffer, size_t size)
{
	const char *rest;
	size_t needed;

	if ((rest = within(getenv(DRIVERS_DIR_VARIABLE), path)))
		needed = snprintf(buffer, size, PRIVATE_DIR "/drivers%s", rest);
	else if ((rest = within(getenv(SOCKET_DIR_VARIABLE), path)))
		needed = snprintf(buffer, size, PRIVATE_DIR "%s", rest);
	else
		return path;
	return needed < size ? buffer : "";
}

#define PRIVATE(path) private_path(path, (char[PATH_MAX]){ 0 }, PATH_MAX)

/* FORWARD returns the result of libc's own function, or the value failure if libc has no function of that name. */
#define FORWARD(name, failure, ...) \
	__typeof__(name) *next = dlsym(RTLD_NEXT, #name); \
	if (next == NULL) { \
		errno = ENOSYS; \
		return failure; \
	} \
	return next(__VA_ARGS__)

int chmod(const char *path, mode_t mode) { FORWARD(chmod, -1, PRIVATE(path), mode); }
int mkdir(const char *path, mode_t mode) { FORWARD(mkdir, -1, PRIVATE(path), mode); }
int remove(const char *path) { FORWARD(remove, -1, PRIVATE(path)); }
int unlink(const char *path) { FORWARD(unlink, -1, PRIVATE(path)); }
DIR *opendir(const char *path) { FORWARD(opendir, NULL, PRIVATE(path)); }
void *dlopen(const char *path, int flags) { FORWARD(dlopen, NULL, PRIVATE(path), flags); }
FILE *fopen(const char *path, const char *mode) { FORWARD(fopen, NULL, PRIVATE(path), mode); }
FILE *fopen64(const char *path, const char *mode) { FORWARD(fopen64, NULL, PRIVATE(path), mode); }
int stat(const char *path, struct stat *status) { FORWARD(stat, -1, PRIVATE(path), status); }
int stat64(const char *path, struct stat64 *status) { FORWARD(stat64, -1, PRIVATE(path), status); }

/* The names of stat before glibc 2.33, and in a 32-bit program with 64-bit times. */
int __xstat(int version, const char *path, struct stat *status) { FORWARD(__xstat, -1, version, PRIVATE(path), status); }
int __xstat64(int version, const char *path, struct stat64 *status) { FORWARD(__xstat64, -1, version, PRIVATE(path), status); }
int __stat64_time64(const char *path, void *status) { FORWARD(__stat64_time64, -1, PRIVATE(path), status); }

#define OPEN(name) \
	int name(const char *path, int flags, ...) \
	{ \
		va_list rest; \
		va_start(rest, flags); \
		mode_t mode = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0; \
		va_end(rest); \
		FORWARD(name, -1, PRIVATE(path), flags, mode); \
	}

OPEN(open)
OPEN(open64)

int bind(int fd, __CONST_SOCKADDR_ARG address, socklen_t size)
{
	struct sockaddr_un asked = { 0 }, moved = { .sun_family = AF_UNIX };

	memcpy(&asked, address.__sockaddr__, size < sizeof asked ? size : sizeof asked - 1);
	if (asked.sun_family == AF_UNIX) {
		const char *path = private_path(asked.sun_path, moved.sun_path, sizeof moved.sun_path);

		if (path != asked.sun_path) {
			address.__sockaddr_un__ = &moved;
			size = sizeof moved;
		}
	}
	FORWARD(bind, -1, fd, address, size);
}

/* in_force opens the system's folder as pcscd would, and reports whether that has led to the private one. */
static bool in_force(void)
{
	const char *folder = getenv(SOCKET_DIR_VARIABLE);
	struct stat64 reached, private;
	int fd = folder ? open(folder, O_PATH) : -1;

	if (fd < 0)
		return false;
	bool same = fstat64(fd, &reached) == 0 && fstat64(PRIVATE_FD, &private) == 0 &&
		    reached.st_dev == private.st_dev && reached.st_ino == private.st_ino;
	close(fd);
	return same;
}

/* glibc runs this before main, and gives it main's arguments. */
__attribute__((constructor)) static void let_pcscd_serve(int argc, char **argv)
{
	char *last = argv[argc - 1];
	/*
	 * pcscd may be started by a script, and the redirection working in the shell does not prove that
	 * it will work in pcscd. We recognise pcscd by log_msg, which it exports for its drivers.
	 */
	bool is_pcscd = dlsym(RTLD_DEFAULT, "log_msg") != NULL;

	if (!is_pcscd || strcmp(last, "--version") != 0 || !in_force())
		return;
	memset(last + strlen("--"), '\0', strlen("version"));
	/* pcscd logs to standard output, but daemon.go takes any output there for the answer to --version. */
	dup2(STDERR_FILENO, STDOUT_FILENO);
}
