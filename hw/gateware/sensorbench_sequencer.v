// Plays each step for exactly its number of clocks. The pins follow a clock later.
module sensorbench_sequencer #(
    parameter PINS         = 16,
    parameter DAC_BITS     = 14,
    parameter ADDRESS_BITS = 14
) (
    input  wire                    clk,
    input  wire                    rst,
    input  wire                    halt,         // Abandon the frame.
    input  wire                    may_start,
    input  wire                    seamless,     // Go from each frame straight into the next.
    input  wire                    pause,        // Let no read end.
    input  wire [7:0]              inputs,       // From off the chip.

    output wire                    advance,
    input  wire                    next_valid,
    input  wire                    next_in_setup,
    input  wire                    next_ends_frame,
    input  wire [31:0]             next_clocks,
    input  wire [31:0]             next_reads,
    input  wire [PINS-1:0]         next_lines,
    input  wire [PINS-1:0]         next_released,
    input  wire [DAC_BITS-1:0]     next_dac,
    input  wire [4:0]              next_wait,

    output reg  [PINS-1:0]         lines,
    output reg  [PINS-1:0]         released,
    output reg  [DAC_BITS-1:0]     dac,
    output reg  [ADDRESS_BITS-1:0] address,
    output wire                    started,      // In the clock before the first step.
    output wire                    take_step,    // In the clock before any step.
    output wire                    begins_frame, // Before the first that is no set-up.
    output reg                     playing,
    output wire                    paused,
    output reg                     has_played,   // A step, in this run.
    output reg                     past_setup,
    output wire                    read_starts,
    output wire                    read_ends,
    output wire                    done,         // In the last clock of the frame.
    output wire                    timed_out,
    output reg  [7:0]              inputs_timed_out
);
    reg [31:0] period, clocks_left, reads_left;
    reg [7:0]  inputs_loose, inputs_steady;
    reg [4:0]  waiting;
    reg        is_last, period_is_one, period_starts, period_is_over, period_ends;
    reg        is_last_read, reading, answered;

    wire step_ends = playing && period_ends && (is_last_read || answered);
    wire next_is_read = next_reads != 0 && !next_wait[0];
    wire [4:0] coming_wait = take_step ? next_wait : waiting;

    assign started     = !playing && next_valid && may_start;
    assign take_step   = started || (step_ends && (!is_last || seamless));
    assign begins_frame = take_step && !next_in_setup && (is_last || !past_setup);
    assign paused      = playing && period_is_over && !period_ends;
    assign advance     = take_step || !next_valid;
    assign read_starts = playing && period_starts && reading;
    assign read_ends   = playing && period_ends && reading;
    assign done        = step_ends && is_last;
    assign timed_out   = step_ends && waiting[0] && !answered;

    task end_period(input is_over, input is_read);
        {period_is_over, period_ends} <= {is_over, is_over && !(pause && is_read)};
    endtask

    always @(posedge clk) begin
        {inputs_steady, inputs_loose} <= {inputs_loose, inputs};
        answered      <= coming_wait[0] && inputs_steady[coming_wait[4:2]] == coming_wait[1];
        period_starts <= take_step || period_ends;
        if (timed_out) inputs_timed_out <= inputs_timed_out | 8'd1 << waiting[4:2];
        if (done) playing <= 1'b0;

        if (take_step) begin
            {playing, has_played} <= 2'b11;
            past_setup    <= !next_in_setup;
            is_last       <= next_ends_frame;
            waiting       <= next_wait;
            period        <= next_clocks;
            clocks_left   <= next_clocks;
            period_is_one <= next_clocks[31:1] == 0;
            end_period(next_clocks[31:1] == 0, next_is_read);
            reads_left    <= next_reads;
            is_last_read  <= next_reads[31:1] == 0;
            reading       <= next_is_read;
        end else if (period_ends) begin
            clocks_left  <= period;
            end_period(period_is_one, reading);
            reads_left   <= reads_left - 1'b1;
            is_last_read <= reads_left == 2;
        end else begin
            clocks_left <= clocks_left - 1'b1;
            end_period(clocks_left == 2 || period_is_over, reading);
        end
        if (take_step && !halt) {lines, released, dac} <= {next_lines, next_released, next_dac};

        if (started || (done && seamless)) address <= 0;
        else if (read_ends) address <= address + 1'b1;

        if (halt) {playing, has_played, past_setup, inputs_timed_out} <= 0;
        if (rst) {lines, released, dac, address} <= 0;
    end
endmodule
