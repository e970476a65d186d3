// The worker: a copy of this program that never starts Go. It reads requests from its
// standard input, calls GEOS, and writes replies to its standard output.

#include "worker.h"

#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

// GEOS's contexts, geometries and parameters are all opaque.
typedef void *handle;

static void *library;
static handle context, reader, writer;
static char message[1024]; // of GEOS's last error
static pid_t parent;
static uint64_t idle_bytes; // that count towards RLIMIT_DATA before any request

static void send_reply(enum outcome outcome, const void *first, size_t first_size, const void *rest, size_t rest_size) {
	struct reply reply = {outcome, first_size + rest_size};
	fwrite(&reply, sizeof reply, 1, stdout);
	fwrite(first, 1, first_size, stdout);
	fwrite(rest, 1, rest_size, stdout);
	if (fflush(stdout) != 0) {
		_exit(0);
	}
}

static void send_text(enum outcome outcome, const char *text) { send_reply(outcome, text, strlen(text), "", 0); }

static void receive(void *into, size_t size) {
	if (fread(into, 1, size, stdin) != size) {
		_exit(0);
	}
}

// refuse gives a last reply. It waits for pgknn to hang up, so that its request can be written whole.
static void refuse(enum outcome outcome, const char *text) {
	send_text(outcome, text);
	while (getchar() != EOF) {
	}
	_exit(0);
}

static void *find(const char *name) {
	void *address = dlsym(library, name);
	if (address == NULL) {
		refuse(OUTCOME_NO_SYMBOL, name);
	}
	return address;
}

// GEOS(name, result, parameters...) is the function of that name, which takes the context first.
#define GEOS(name, result, ...) ((result(*)(handle, ##__VA_ARGS__))find(name))

static void keep_message(const char *text, void *unused) { snprintf(message, sizeof message, "%s", text); }

static void exit_over_budget(void) { _exit(EXIT_OVER_BUDGET); }

// GEOS does not check every result of malloc.
static void on_fault(int number) { _exit(errno == ENOMEM ? EXIT_OVER_BUDGET : 128 + number); }

// A server that was killed cannot stop a long call, so the worker looks for it each second.
static void on_alarm(int unused) {
	if (getppid() != parent) {
		_exit(0);
	}
	alarm(1);
}

static uint64_t data_bytes(void) {
	unsigned long pages = 0;
	FILE *status = fopen("/proc/self/statm", "r");
	if (status != NULL) {
		if (fscanf(status, "%*u %*u %*u %*u %*u %lu", &pages) != 1) {
			pages = 0;
		}
		fclose(status);
	}
	return (uint64_t)pages * sysconf(_SC_PAGESIZE);
}

static void set_budget(uint64_t budget) {
	struct rlimit limit;
	getrlimit(RLIMIT_DATA, &limit);
	limit.rlim_cur = idle_bytes + budget < limit.rlim_max ? idle_bytes + budget : limit.rlim_max;
	setrlimit(RLIMIT_DATA, &limit);
}

// receive_shape returns NULL if GEOS refuses it.
static handle receive_shape(size_t size) {
	unsigned char *wkb = malloc(size);
	if (wkb == NULL) {
		exit_over_budget();
	}
	receive(wkb, size);
	handle shape = GEOS("GEOSWKBReader_read_r", handle, handle, void *, size_t)(context, reader, wkb, size);
	free(wkb);
	return shape;
}

static void destroy(handle shape) {
	if (shape != NULL) {
		GEOS("GEOSGeom_destroy_r", void, handle)(context, shape);
	}
}

// send_shape sends a result after some text, and destroys it.
static void send_shape(enum outcome outcome, const char *text, size_t text_size, handle shape, int dimensions) {
	size_t size = 0;
	void *wkb = NULL;
	if (shape != NULL) {
		// Some members may have a z that the whole lacks, which GEOS 3.11 would write.
		if (!GEOS("GEOSHasZ_r", char, handle)(context, shape)) {
			dimensions = 2;
		}
		GEOS("GEOSWKBWriter_setOutputDimension_r", void, handle, int)(context, writer, dimensions);
		wkb = GEOS("GEOSWKBWriter_write_r", void *, handle, handle, size_t *)(context, writer, shape, &size);
	}
	if (wkb == NULL) {
		send_text(OUTCOME_FAILED, message);
	} else {
		send_reply(outcome, text, text_size, wkb, size);
	}
	free(wkb);
	destroy(shape);
}

static handle buffer(const struct request *r, handle shape) {
	handle style = GEOS("GEOSBufferParams_create_r", handle)(context);
	GEOS("GEOSBufferParams_setQuadrantSegments_r", int, handle, int)(context, style, r->flags[0]);
	GEOS("GEOSBufferParams_setEndCapStyle_r", int, handle, int)(context, style, r->flags[1]);
	GEOS("GEOSBufferParams_setJoinStyle_r", int, handle, int)(context, style, r->flags[2]);
	GEOS("GEOSBufferParams_setSingleSided_r", int, handle, int)(context, style, r->flags[3]);
	GEOS("GEOSBufferParams_setMitreLimit_r", int, handle, double)(context, style, r->numbers[1]);
	handle result = GEOS(r->symbol, handle, handle, handle, double)(context, shape, style, r->numbers[0]);
	GEOS("GEOSBufferParams_destroy_r", void, handle)(context, style);
	return result;
}

static handle make_valid(const struct request *r, handle shape) {
	handle style = GEOS("GEOSMakeValidParams_create_r", handle)(context);
	GEOS("GEOSMakeValidParams_setMethod_r", int, handle, int)(context, style, r->flags[0]);
	GEOS("GEOSMakeValidParams_setKeepCollapsed_r", int, handle, int)(context, style, r->flags[1]);
	handle result = GEOS(r->symbol, handle, handle, handle)(context, shape, style);
	GEOS("GEOSMakeValidParams_destroy_r", void, handle)(context, style);
	return result;
}

static void send_validity(const struct request *r, handle shape) {
	char *reason = NULL;
	handle place = NULL;
	switch (GEOS(r->symbol, char, handle, int, char **, handle *)(context, shape, r->flags[0], &reason, &place)) {
	case 0:
		send_shape(OUTCOME_INVALID, reason, strlen(reason) + 1, place, r->dimensions);
		free(reason);
		break;
	case 1:
		send_text(OUTCOME_TEXT, "");
		break;
	default:
		send_text(OUTCOME_FAILED, message);
	}
}

static handle compute(const struct request *r, handle a, handle b) {
	switch (r->form) {
	case FORM_SHAPE:
		return GEOS(r->symbol, handle, handle)(context, a);
	case FORM_SHAPE_NUMBER:
		return GEOS(r->symbol, handle, handle, double)(context, a, r->numbers[0]);
	case FORM_SHAPE_NUMBER_FLAG:
		return GEOS(r->symbol, handle, handle, double, int)(context, a, r->numbers[0], r->flags[0]);
	case FORM_SHAPE_NUMBER_FLAGS:
		return GEOS(r->symbol, handle, handle, double, int, int)(context, a, r->numbers[0], r->flags[0], r->flags[1]);
	case FORM_SHAPES:
		return GEOS(r->symbol, handle, handle, handle)(context, a, b);
	case FORM_SHAPES_NUMBER:
		return GEOS(r->symbol, handle, handle, handle, double)(context, a, b, r->numbers[0]);
	case FORM_VORONOI:
		return GEOS(r->symbol, handle, handle, handle, double, int)(context, a, b, r->numbers[0], r->flags[0]);
	case FORM_BUFFER:
		return buffer(r, a);
	case FORM_MAKE_VALID:
		return make_valid(r, a);
	}
	abort();
}

static void serve_request(void) {
	struct request r;
	receive(&r, sizeof r);
	set_budget(r.budget);
	errno = 0;
	handle shapes[2] = {NULL, NULL};
	int readable = 1;
	for (int i = 0; i < 2 && r.sizes[i] > 0; i++) {
		shapes[i] = receive_shape(r.sizes[i]);
		readable = readable && shapes[i] != NULL;
	}
	if (!readable) {
		send_text(OUTCOME_UNREADABLE, message);
	} else if (r.form == FORM_VERSION) {
		send_text(OUTCOME_TEXT, ((const char *(*)(void))find(r.symbol))());
	} else if (r.form == FORM_VALIDITY) {
		send_validity(&r, shapes[0]);
	} else {
		send_shape(OUTCOME_SHAPE, "", 0, compute(&r, shapes[0], shapes[1]), r.dimensions);
	}
	destroy(shapes[0]);
	destroy(shapes[1]);
}

// This runs before Go does, in every program that has the package.
__attribute__((constructor)) static void become_worker(void) {
	const char *name = getenv(WORKER_VARIABLE);
	if (name == NULL) {
		return;
	}
	// These may be sent to the server's whole group, and it lets statements finish.
	signal(SIGINT, SIG_IGN);
	signal(SIGTERM, SIG_IGN);
	signal(SIGSEGV, on_fault);
	signal(SIGABRT, on_fault);
	parent = getppid();
	sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_RESTART}, NULL);
	alarm(1);

	library = dlopen(name, RTLD_NOW);
	if (library == NULL) {
		refuse(OUTCOME_NO_LIBRARY, dlerror());
	}
	// This is std::set_new_handler. GEOS would catch the exception, and might go on by another method.
	((void *(*)(void (*)(void)))find("_ZSt15set_new_handlerPFvvE"))(exit_over_budget);
	context = ((handle(*)(void))find("GEOS_init_r"))();
	GEOS("GEOSContext_setErrorMessageHandler_r", void *, void *, void *)(context, keep_message, NULL);
	reader = GEOS("GEOSWKBReader_create_r", handle)(context);
	writer = GEOS("GEOSWKBWriter_create_r", handle)(context);
	idle_bytes = data_bytes();
	for (;;) {
		serve_request();
	}
}
