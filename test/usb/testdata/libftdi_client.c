/* Drives the virtual FT232H with libftdi: powers the card, resets it, and prints its answer. */
#include <ftdi.h>
#include <stdio.h>
#include <stdlib.h>

enum { CLK = 1, SENSE = 2, IO = 4, OFF = 8, RST = 16, EMPTY = 32, HOLD = 40 };

static struct ftdi_context *ftdi;
static unsigned char wave[8192], samples[8192];
static int length;

static int check(int result, const char *what)
{
	if (result < 0) {
		fprintf(stderr, "%s: %s\n", what, ftdi_get_error_string(ftdi));
		exit(1);
	}
	return result;
}

static void hold(unsigned char levels)
{
	for (int i = 0; i < HOLD; i++)
		wave[length++] = levels;
}

int main(void)
{
	int marks[32], got = 0;
	unsigned char pins, latency, header[4] = {0};

	ftdi = ftdi_new();
	ftdi->module_detach_mode = AUTO_DETACH_REATACH_SIO_MODULE;
	check(ftdi_usb_open_desc(ftdi, 0x0403, 0x6014, NULL, "MCT00001"), "open");
	check(ftdi_set_latency_timer(ftdi, 2), "latency");
	check(ftdi_get_latency_timer(ftdi, &latency), "latency");
	check(ftdi_set_baudrate(ftdi, 400000), "baud rate");
	check(ftdi_set_bitmode(ftdi, CLK | IO | OFF | RST, BITMODE_SYNCBB), "mode");
	check(ftdi_tcioflush(ftdi), "flush");

	hold(OFF), hold(IO), hold(IO | RST), hold(IO | RST | CLK), hold(IO | RST), hold(IO);
	for (int bit = 0; bit < 32; bit++) {
		hold(IO | CLK);
		marks[bit] = length; /* samples are one behind */
		hold(IO);
	}
	/* The waveform is longer than the FIFOs, so it must be read while it is written. */
	struct ftdi_transfer_control *writing = ftdi_write_data_submit(ftdi, wave, length);
	for (int tries = 0; got < length && tries < 10000; tries++)
		got += check(ftdi_read_data(ftdi, samples + got, length - got), "read");
	check(writing ? ftdi_transfer_data_done(writing) : -1, "write");
	check(ftdi_read_pins(ftdi, &pins), "pins");

	int echoes = got == length;
	for (int i = 1; i < got; i++)
		echoes &= (samples[i] & (CLK | IO | OFF | RST)) == wave[i - 1];
	for (int bit = 0; bit < 32; bit++)
		header[bit / 8] |= !!(samples[marks[bit]] & SENSE) << bit % 8;
	printf("type=%s latency=%d echoes=%d card=%d header=%02X %02X %02X %02X\n", ftdi->type == TYPE_232H ? "232H" : "other",
	       latency, echoes, !(pins & EMPTY), header[0], header[1], header[2], header[3]);
	check(ftdi_disable_bitbang(ftdi), "mode");
	check(ftdi_usb_close(ftdi), "close");
	ftdi_free(ftdi);
	return 0;
}
