// Plays the program once for each `start`, every step for exactly its number of clocks.
//
// Steps move through three stages: the RAM's output, `next_*`, and the step on the pins. All
// move together, so that steps of a single clock can follow each other.
module sensorbench_sequencer #(
    parameter STEP_BITS    = 11,
    parameter PINS         = 16,
    parameter DAC_BITS     = 14,
    parameter ADDRESS_BITS = 14
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire                    halt,       // Abandon the frame. The pins keep their levels.
    input  wire                    start,
    input  wire [STEP_BITS-1:0]    last_step,

    output reg  [STEP_BITS-1:0]    fetch_step,
    output wire                    fetch,
    input  wire [31:0]             fetched_clocks,
    input  wire [PINS-1:0]         fetched_lines,
    input  wire [DAC_BITS-1:0]     fetched_dac,
    input  wire [ADDRESS_BITS:0]   fetched_reads,

    output reg  [PINS-1:0]         lines,
    output reg  [DAC_BITS-1:0]     dac,
    output reg  [ADDRESS_BITS-1:0] address,
    output wire                    sample,     // In the last clock of each read.
    output wire                    done        // In the last clock of the frame.
);
    reg [2:0] priming;  // One bit walks through this while the first step walks to the pins.
    reg       playing;

    reg                  fetched_is_last, next_is_last, is_last;
    reg [31:0]           next_clocks, period, clocks_left;
    reg [PINS-1:0]       next_lines;
    reg [DAC_BITS-1:0]   next_dac;
    reg [ADDRESS_BITS:0] next_reads, reads_left;
    reg                  period_is_one, period_ends, is_last_read, reading;

    wire step_ends = playing && period_ends && is_last_read;
    wire take_step = priming[2] || (step_ends && !is_last);

    assign fetch  = |priming || step_ends;
    assign sample = playing && period_ends && reading;
    assign done   = step_ends && is_last;

    always @(posedge clk) begin
        priming <= {priming[1:0], start};
        if (priming[2]) playing <= 1'b1;
        if (done) playing <= 1'b0;

        if (start) fetch_step <= 0;
        else if (fetch) fetch_step <= fetch_step + 1'b1;

        if (fetch) begin
            fetched_is_last <= fetch_step == last_step;
            next_is_last    <= fetched_is_last;
            next_clocks     <= fetched_clocks;
            next_lines      <= fetched_lines;
            next_dac        <= fetched_dac;
            next_reads      <= fetched_reads;
        end

        if (take_step) begin
            lines         <= next_lines;
            dac           <= next_dac;
            is_last       <= next_is_last;
            period        <= next_clocks;
            clocks_left   <= next_clocks;
            period_is_one <= next_clocks[31:1] == 0;
            period_ends   <= next_clocks[31:1] == 0;
            reads_left    <= next_reads;
            is_last_read  <= next_reads[ADDRESS_BITS:1] == 0;
            reading       <= next_reads != 0;
        end else if (period_ends) begin
            clocks_left  <= period;
            period_ends  <= period_is_one;
            reads_left   <= reads_left - 1'b1;
            is_last_read <= reads_left == 2;
        end else begin
            clocks_left <= clocks_left - 1'b1;
            period_ends <= clocks_left == 2;
        end

        if (start) address <= 0;
        else if (sample) address <= address + 1'b1;

        if (rst || halt) {priming, playing} <= 0;
        if (rst) {lines, dac, address} <= 0;
    end
endmodule
