// The messages between pgknn and a worker. Both ends are the same program, so the structs travel as they lie in memory.

#include <stdint.h>

// A process that has this variable is a worker, and its value is the library to load.
#define WORKER_VARIABLE "PGKNN_GEOS_WORKER"

// A worker that needs more than its budget exits with this status.
#define EXIT_OVER_BUDGET 75

// The forms of GEOS's functions, by what they take after the context. Most return a geometry.
enum form {
	FORM_SHAPE,
	FORM_SHAPE_NUMBER,
	FORM_SHAPE_NUMBER_FLAG,
	FORM_SHAPE_NUMBER_FLAGS,
	FORM_SHAPES,
	FORM_SHAPES_NUMBER,
	FORM_BUFFER,
	FORM_VORONOI,
	FORM_MAKE_VALID,
	FORM_VALIDITY,
	FORM_VERSION,
};

// A request is followed by the WKB of its shapes. The size of one that is absent is 0.
struct request {
	char symbol[48];
	uint64_t budget; // bytes
	uint64_t sizes[2];
	double numbers[2];
	int32_t flags[4];
	int32_t form;
	int32_t dimensions; // the most that the result may have
};

enum outcome {
	OUTCOME_SHAPE,      // WKB follows
	OUTCOME_TEXT,       // text follows
	OUTCOME_INVALID,    // a reason, a zero byte and the WKB of a place follow
	OUTCOME_UNREADABLE, // GEOS's message follows, as it does the next two
	OUTCOME_FAILED,
	OUTCOME_NO_LIBRARY,
	OUTCOME_NO_SYMBOL, // its name follows
};

struct reply {
	uint64_t outcome;
	uint64_t size; // of what follows
};
