// Records the pins and the die's answers around a trigger, in a run's first frame that has one.
//
// There is an entry for each step and for each change, so a slow signal costs little.
module sensorbench_recorder #(
    parameter ENTRIES = 512  // A power of two.
) (
    input  wire                       clk,
    input  wire                       halt,
    input  wire [31:0]                trigger_step,
    input  wire [31:0]                trigger_clock,
    input  wire [15:0]                trigger_line,
    input  wire [31:0]                trigger,
    input  wire [95:0]                left_out,
    output wire [31:0]                recorded,
    output reg  [31:0]                step_began,

    input  wire                       begins_step,   // These two come two clocks before the pins,
    input  wire                       begins_frame,
    input  wire                       playing,       // and this one comes one before.
    input  wire [95:0]                signals,       // From off the chip.

    input  wire [$clog2(ENTRIES)-1:0] read_entry,
    output wire [159:0]               read_words
);
    localparam BITS = $clog2(ENTRIES), FRAME_VALID = 90;

    reg [95:0]     loose, steady, seen, stored;
    reg [4:0]      steps, frames;
    reg [2:0]      plays;
    reg [31:0]     clocks, stored_clocks, clocks_left;
    reg [15:0]     lines_left;
    reg [30:0]     step, stored_step;
    reg [5:0]      sixth, changed;  // For each 16 signals.
    reg [BITS-1:0] head, after;
    reg [BITS:0]   count;
    reg            in_frame, watched_before, is_new_step, is_new_frame, valid_changed, any_line;
    reg            write, live, candidate, armed, triggered, done, at_frame_end;

    wire watched = sixth[trigger[6:4]];
    wire is_edge = watched != watched_before && watched == trigger[8];
    wire is_due  = step == trigger_step[30:0] && clocks_left == 0;
    wire fires   = armed && !triggered && write && candidate;
    wire is_over = triggered && (is_new_frame || !live);
    wire keeps   = write && !done && !is_over;

    wire [15:0] to_line = valid_changed ? trigger_line : lines_left;

    assign recorded = {done, at_frame_end, {13-BITS{1'b0}}, count, {16-BITS{1'b0}}, head};

    integer part;
    always @(posedge clk) begin
        {steady, loose} <= {loose & ~left_out, signals};
        steps  <= {steps[3:0], begins_step};
        frames <= {frames[3:0], begins_frame};
        plays  <= {plays[1:0], playing};

        seen     <= steady;
        in_frame <= plays[2] && (in_frame || frames[3]);
        clocks   <= frames[3] ? 32'd0 : clocks + 1'b1;
        if (steps[3]) step <= frames[3] ? 31'd0 : step + 1'b1;
        clocks_left   <= steps[3] ? trigger_clock : clocks_left - 1'b1;
        valid_changed <= steady[FRAME_VALID] != seen[FRAME_VALID];
        for (part = 0; part < 6; part = part + 1) begin
            changed[part] <= steady[16*part +: 16] != seen[16*part +: 16];
            sixth[part]   <= steady[16*part + trigger[3:0]];
        end

        {stored, stored_clocks, stored_step} <= {seen, clocks, step};
        {is_new_step, is_new_frame, live}    <= {steps[4], frames[4], in_frame};
        write          <= (changed != 0 || steps[4] || (is_due && !trigger[7])) && in_frame;
        watched_before <= watched;
        any_line       <= trigger_line == 0;
        candidate      <= !trigger[7] || (is_edge && (any_line || to_line == 1));
        lines_left     <= to_line - {15'd0, is_edge && to_line != 0};
        armed          <= is_due || (armed && !frames[4]);

        if (is_over && !done) {done, at_frame_end} <= 2'b11;
        if (keeps) begin
            head  <= head + 1'b1;
            count <= is_new_frame ? 1 : count + {{BITS{1'b0}}, !count[BITS]};
            after <= triggered ? after - 1'b1 : trigger[16 +: BITS];
            if (triggered && after == 1) done <= 1'b1;
            if (fires) triggered <= 1'b1;
            if (is_new_step) step_began <= stored_clocks;
        end

        if (halt) begin
            {steps, frames, plays, in_frame, write, lines_left} <= 0;
            {triggered, done, at_frame_end, head, count} <= 0;
        end
    end

    wire [159:0] entry = {stored, fires, stored_step, stored_clocks};

    genvar k;
    generate
        for (k = 0; k < 5; k = k + 1) begin : column
            sensorbench_ram #(.WORDS(ENTRIES)) ram (
                .clk(clk), .a_address(head), .a_write(keeps), .a_in(entry[32*k +: 32]), .a_out(),
                .b_address(read_entry), .b_read(1'b1), .b_out(read_words[32*k +: 32])
            );
        end
    endgenerate
endmodule
