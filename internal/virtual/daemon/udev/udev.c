/*
 * Preloaded into a private pcscd, this stands in for the part of libudev that reports devices.
 * pcscd then sees no real reader, and sees the virtual ones come and go as it would real ones.
 *
 * Each message on the inherited socket is a struct udev_device: see hotplug.go. We send one byte
 * back when pcscd releases that device, which it does once it has added or removed the reader.
 */
#include <errno.h>
#include <stddef.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { EVENTS = 3 };

/* One object is enough, since pcscd holds one device at a time. It also serves as its own parent and as the monitor. */
static struct udev_device {
	char action[8], vendor[8], product[8], node[104];
} event;

int udev_enumerate_scan_devices(void *enumerate) { return 0; }
void *udev_enumerate_get_list_entry(void *enumerate) { return NULL; }
void *udev_device_new_from_syspath(void *udev, const char *path) { return NULL; }

void *udev_monitor_new_from_netlink(void *udev, const char *name) { return &event; }
int udev_monitor_filter_add_match_subsystem_devtype(void *monitor, const char *subsystem, const char *type) { return 0; }
int udev_monitor_enable_receiving(void *monitor) { return 0; }
int udev_monitor_get_fd(void *monitor) { return EVENTS; }
void *udev_monitor_unref(void *monitor) { return NULL; }

struct udev_device *udev_monitor_receive_device(void *monitor)
{
	ssize_t size;

	do
		size = recv(EVENTS, &event, sizeof event, 0);
	while (size < 0 && errno == EINTR);
	if (size != sizeof event)
		_exit(1); /* whoever started this pcscd has gone */
	return &event;
}

struct udev_device *udev_device_unref(struct udev_device *device)
{
	send(EVENTS, "", 1, MSG_NOSIGNAL);
	return NULL;
}

struct udev_device *udev_device_get_parent_with_subsystem_devtype(struct udev_device *device, const char *subsystem, const char *type)
{
	return device;
}

const char *udev_device_get_action(struct udev_device *device) { return device->action; }
const char *udev_device_get_devnode(struct udev_device *device) { return device->node; }
const char *udev_device_get_sysname(struct udev_device *device) { return device->product; }
const char *udev_device_get_property_value(struct udev_device *device, const char *key) { return NULL; }

const char *udev_device_get_sysattr_value(struct udev_device *device, const char *name)
{
	if (strcmp(name, "idVendor") == 0)
		return device->vendor;
	if (strcmp(name, "idProduct") == 0)
		return device->product;
	return NULL;
}
