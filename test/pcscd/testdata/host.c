/* Calls every export as no well-behaved host would. Usage: host LIBRARY PROCESSOR-READER MEMORY-READER
 * Each buffer ends at an unmapped page, so that any access past it is a crash. */
#include <dlfcn.h>
#include <ifdhandler.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define EXPORTS(X) X(IFDHCreateChannelByName) X(IFDHCreateChannel) X(IFDHCloseChannel) X(IFDHGetCapabilities) \
	X(IFDHSetCapabilities) X(IFDHSetProtocolParameters) X(IFDHPowerICC) X(IFDHTransmitToICC) X(IFDHControl) X(IFDHICCPresence)
#define DECLARE(name) static __typeof__(name) *call_##name;
#define LOAD(name) call_##name = dlsym(library, #name);
EXPORTS(DECLARE)

#define CHECK(condition) check(condition, __LINE__)
#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { AREA = 1 << 18, PROCESSOR = 0, MEMORY = 1 << 16, FEATURES = 0x42000D48, DESCRIBE = 0x42000E74 };

static atomic_int checks, failures;
static char **names;
static const UCHAR echo[] = {0x80, 0xEE, 0, 0, 3, 1, 2, 3}, read_four[] = {0xFF, 0xB0, 0, 0, 4};
static const DWORD sizes[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 32, 33, 264, 65548, 65549, 200000};
static const DWORD tags[] = {0, 0x0303, 0x0FAC, 0x0FAE, 0x0FB1, 0x0FB2, 0x0FB3, 0x0FB4, 0x10100, 0x90303, 0x7FFF0003, ~0ul};

static void check(int holds, int line)
{
	checks++;
	if (!holds && failures++ < 20)
		printf("line %d fails\n", line);
}

/* Returns the end of a fresh area. */
static UCHAR *fence(void)
{
	UCHAR *area = mmap(NULL, AREA + getpagesize(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (area == MAP_FAILED || mprotect(area + AREA, getpagesize(), PROT_NONE))
		abort();
	return area + AREA;
}

static RESPONSECODE transmit(DWORD lun, const UCHAR *command, DWORD size, UCHAR *answer, DWORD *length)
{
	SCARD_IO_HEADER pci = {lun == PROCESSOR, sizeof pci};

	return call_IFDHTransmitToICC(lun, pci, (UCHAR *)command, size, answer, length, NULL);
}

static int works(DWORD lun)
{
	UCHAR answer[64];
	DWORD length = sizeof answer;

	if (lun == PROCESSOR)
		return transmit(lun, echo, sizeof echo, answer, &length) == IFD_SUCCESS && length == 5 && !memcmp(answer, "\1\2\3\x90", 5);
	return transmit(lun, read_four, sizeof read_four, answer, &length) == IFD_SUCCESS && length == 6 && !memcmp(answer, "\xA2\x13\x10\x91\x90", 6);
}

static void power_up(DWORD lun)
{
	UCHAR atr[MAX_ATR_SIZE];
	DWORD length = sizeof atr;

	call_IFDHICCPresence(lun); /* may show an earlier removal */
	CHECK(call_IFDHICCPresence(lun) == IFD_ICC_PRESENT);
	CHECK(call_IFDHPowerICC(lun, IFD_POWER_UP, atr, &length) == IFD_SUCCESS);
	CHECK(works(lun));
}

/* A call either succeeds within the buffer, or fails and reports a length of 0. An unknown tag leaves the length to pcscd. */
#define BOUNDED(call) (length = size, result = (call), \
	CHECK(result == IFD_SUCCESS ? open && length <= size : length == (result == IFD_ERROR_TAG ? size : 0)))

static void try_sizes(DWORD lun, int open, UCHAR *in, UCHAR *out)
{
	RESPONSECODE result;
	DWORD length;

	for (size_t i = 0; i < COUNT(sizes); i++) {
		DWORD size = sizes[i];

		for (size_t j = 0; j < COUNT(tags); j++) {
			BOUNDED(call_IFDHGetCapabilities(lun, tags[j], &length, out - size));
			CHECK(call_IFDHSetCapabilities(lun, tags[j], size, in - size) != IFD_SUCCESS);
			BOUNDED(call_IFDHControl(lun, tags[j], in - size, size, out - size, size, &length));
		}
		BOUNDED(call_IFDHControl(lun, FEATURES, NULL, 0, out - size, size, &length));
		BOUNDED(call_IFDHControl(lun, DESCRIBE, NULL, 0, out - size, size, &length));
		BOUNDED(call_IFDHPowerICC(lun, IFD_RESET, out - size, &length));
		BOUNDED(call_IFDHPowerICC(lun, 499, out - size, &length));
		BOUNDED(lun == PROCESSOR ? transmit(lun, echo, sizeof echo, out - size, &length) : transmit(lun, read_four, sizeof read_four, out - size, &length));
		BOUNDED(transmit(lun, in - size, size, out - size, &length));
	}
}

static void try_nulls(DWORD lun)
{
	DWORD length = 100;

	CHECK(call_IFDHGetCapabilities(lun, TAG_IFD_SLOTS_NUMBER, NULL, NULL) != IFD_SUCCESS);
	CHECK(call_IFDHGetCapabilities(lun, TAG_IFD_SLOTS_NUMBER, &length, NULL) != IFD_SUCCESS);
	CHECK(call_IFDHPowerICC(lun, IFD_POWER_UP, NULL, NULL) != IFD_SUCCESS);
	CHECK(transmit(lun, NULL, 5, NULL, NULL) != IFD_SUCCESS);
	CHECK(transmit(lun, NULL, 5, NULL, &length) != IFD_SUCCESS);
	CHECK(transmit(lun, echo, ~0ul, NULL, &length) != IFD_SUCCESS);
	CHECK(call_IFDHControl(lun, FEATURES, NULL, 9, NULL, 9, NULL) != IFD_SUCCESS);
	CHECK(call_IFDHControl(lun, FEATURES, NULL, 0, NULL, 9, &length) != IFD_SUCCESS);
	CHECK(call_IFDHSetProtocolParameters(lun, 0, 0, 0, 0, 0) != IFD_SUCCESS);
	CHECK(call_IFDHSetProtocolParameters(lun, ~0ul, 255, 255, 255, 255) != IFD_SUCCESS);
	CHECK(call_IFDHCreateChannel(lun, 1) != IFD_SUCCESS);
	CHECK(call_IFDHCreateChannelByName(lun, NULL) != IFD_SUCCESS);
	CHECK(call_IFDHCreateChannelByName(lun, "usb:zz") != IFD_SUCCESS);
}

/* Some threads use a Lun while others close and open it. */
static void *worker(void *argument)
{
	long number = (long)argument;
	DWORD lun = number % 2 ? MEMORY : PROCESSOR;
	UCHAR *in = fence(), *out = fence();

	for (int round = 0; round < 5; round++) {
		try_sizes(lun, 1, in, out);
		if (number < 2 || round == 2) {
			call_IFDHCloseChannel(lun);
			call_IFDHCreateChannelByName(lun, names[number % 2]);
		}
	}
	return NULL;
}

int main(int argc, char **argv)
{
	static const DWORD unknown[] = {1, 0xFFFF, 7 << 16, 0xFFFFFFFF, ~0ul, ~0xFFFFFFFFul | 1};
	void *library = argc == 4 ? dlopen(argv[1], RTLD_NOW) : NULL;
	UCHAR *in = fence(), *out = fence();
	pthread_t threads[8];

	if (!library)
		return fprintf(stderr, "%s\n", dlerror()), 2;
	EXPORTS(LOAD)
	names = argv + 2;

	try_sizes(PROCESSOR, 0, in, out);
	for (DWORD i = 0; i < 2; i++) {
		CHECK(call_IFDHCreateChannelByName(i << 16, names[i]) == IFD_SUCCESS);
		CHECK(call_IFDHCreateChannelByName(i << 16, names[i]) != IFD_SUCCESS);
		power_up(i << 16);
		try_sizes(i << 16, 1, in, out);
		try_nulls(i << 16);
		power_up(i << 16);
	}
	for (size_t i = 0; i < COUNT(unknown); i++) {
		try_sizes(unknown[i], 0, in, out);
		try_nulls(unknown[i]);
		CHECK(call_IFDHICCPresence(unknown[i]) == IFD_COMMUNICATION_ERROR);
		CHECK(call_IFDHCloseChannel(unknown[i]) == IFD_COMMUNICATION_ERROR);
	}

	for (long i = 0; i < 8; i++)
		pthread_create(&threads[i], NULL, worker, (void *)i);
	for (int i = 0; i < 8; i++)
		pthread_join(threads[i], NULL);

	/* pcscd unloads the library after its last reader, and loads it again. */
	for (DWORD i = 0; i < 2; i++)
		call_IFDHCloseChannel(i << 16);
	dlclose(library);
	library = dlopen(argv[1], RTLD_LAZY);
	EXPORTS(LOAD)
	for (DWORD i = 0; i < 2; i++) {
		CHECK(call_IFDHCreateChannelByName(i << 16, names[i]) == IFD_SUCCESS);
		power_up(i << 16);
	}
	printf("%d checks, %d failed\n", checks, failures);
	return failures != 0;
}
