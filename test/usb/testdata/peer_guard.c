/* Stands in front of libccid or acsccid, to which it is linked, so pcscd finds every other export there.
 *
 * At each disconnect, pcscd asks a driver to end its wait for a card event. libccid 1.5.2 then cancels a transfer
 * that its other thread may just have freed, and pcscd aborts; acsccid is built on the same code. So pcscd is told
 * that there is no such call. A reader with several slots waits in another way, and keeps it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <ifdhandler.h>

RESPONSECODE IFDHGetCapabilities(DWORD lun, DWORD tag, PDWORD length, PUCHAR value) {
	__typeof__(IFDHGetCapabilities) *ask = dlsym(RTLD_NEXT, "IFDHGetCapabilities");
	UCHAR slots = 0;
	DWORD size = sizeof slots;
	if (tag == TAG_IFD_STOP_POLLING_THREAD && ask(lun, TAG_IFD_SLOTS_NUMBER, &size, &slots) == IFD_SUCCESS && slots == 1) {
		return IFD_ERROR_TAG;
	}
	return ask(lun, tag, length, value);
}
