; What the CPU kernels need besides their sweeps: sparse transfers, and the loop that runs a schedule.
; jit.py puts the floating-point type in place of REAL, and adds @flush_denormals and @restore_mode.
; The structures are filled by cpu.py. A box is three starts and then three stops.

%Transfer = type {
  ptr, i64, i64,  ; 0: the target, its rows, and their length
  ptr, i64, i64,  ; 3: the same of the source
  ptr, ptr, ptr,  ; 6: the matrix: where each sum starts, its columns, and their weights
  ptr, i64,       ; 9: each sum's place in the target, and whether it adds to what is there
  i64, i64, i64,  ; 11: it acts on `count` rows from `first + cycle * stride` on: first, stride, count
  ptr, i64, ptr   ; 14: the first sum of each row of cells, the rows along the second axis, each sum's depth
}
%Operation = type { ptr, ptr }  ; a function like @transfer, and its first argument; or null, to end a list
%Task = type { i32, [6 x i32], i32, i32 }  ; its pass, its box, and the range of tasks that it waits for
%Call = type {
  ptr, ptr, i64,  ; 0: the tasks, the first task of each job, and the number of jobs
  i64, ptr,       ; 3: the next job to be claimed, and a flag for each task that is done
  ptr, i64, i64,  ; 5: the list of operations of each pass in a cycle, their number, and the first pass
  ptr, ptr        ; 8: the box outside which all is at rest, and a function that yields the processor
}

declare <3 x i32> @llvm.smax.v3i32(<3 x i32>, <3 x i32>)
declare <3 x i32> @llvm.smin.v3i32(<3 x i32>, <3 x i32>)
declare i1 @llvm.vector.reduce.or.v3i1(<3 x i1>)

; Does the sums that belong to the cells of a box.
define void @transfer(ptr %transfer, i64 %cycle, ptr %box) #0 {
start:
  %t = load %Transfer, ptr %transfer
  %b = load [6 x i32], ptr %box
  %x0 = extractvalue [6 x i32] %b, 0
  %y0 = extractvalue [6 x i32] %b, 1
  %z0 = extractvalue [6 x i32] %b, 2
  %x1 = extractvalue [6 x i32] %b, 3
  %y1 = extractvalue [6 x i32] %b, 4
  %z1 = extractvalue [6 x i32] %b, 5
  %target = extractvalue %Transfer %t, 0
  %target.rows = extractvalue %Transfer %t, 1
  %target.length = extractvalue %Transfer %t, 2
  %source = extractvalue %Transfer %t, 3
  %source.rows = extractvalue %Transfer %t, 4
  %source.length = extractvalue %Transfer %t, 5
  %starts = extractvalue %Transfer %t, 6
  %columns = extractvalue %Transfer %t, 7
  %weights = extractvalue %Transfer %t, 8
  %places = extractvalue %Transfer %t, 9
  %adds = extractvalue %Transfer %t, 10
  %first = extractvalue %Transfer %t, 11
  %stride = extractvalue %Transfer %t, 12
  %count = extractvalue %Transfer %t, 13
  %index = extractvalue %Transfer %t, 14
  %width = extractvalue %Transfer %t, 15
  %depths = extractvalue %Transfer %t, 16
  %adding = icmp ne i64 %adds, 0
  %later = mul i64 %cycle, %stride
  %row0 = add i64 %first, %later
  %row1 = add i64 %row0, %count
  br label %rows
rows:
  %row = phi i64 [%row0, %start], [%row.next, %row.done]
  %to.row = urem i64 %row, %target.rows
  %to.at = mul i64 %to.row, %target.length
  %to = getelementptr REAL, ptr %target, i64 %to.at
  %from.row = urem i64 %row, %source.rows
  %from.at = mul i64 %from.row, %source.length
  %from = getelementptr REAL, ptr %source, i64 %from.at
  br label %planes
planes:
  %x = phi i32 [%x0, %rows], [%x.next, %plane.done]
  %x.wide = sext i32 %x to i64
  %plane.at = mul i64 %x.wide, %width
  %plane = getelementptr i64, ptr %index, i64 %plane.at
  %sum0.at = getelementptr i64, ptr %plane, i32 %y0
  %sum1.at = getelementptr i64, ptr %plane, i32 %y1
  %sum0 = load i64, ptr %sum0.at
  %sum1 = load i64, ptr %sum1.at
  br label %sums
sums:
  %sum = phi i64 [%sum0, %planes], [%sum.next, %locate], [%sum.next, %deliver]
  %sum.next = add i64 %sum, 1
  %more.sums = icmp slt i64 %sum, %sum1
  br i1 %more.sums, label %locate, label %plane.done
locate:
  %z.at = getelementptr i32, ptr %depths, i64 %sum
  %z = load i32, ptr %z.at
  %below = icmp sge i32 %z, %z0
  %above = icmp slt i32 %z, %z1
  %within = and i1 %below, %above
  br i1 %within, label %begin, label %sums
begin:
  %entry0.at = getelementptr i64, ptr %starts, i64 %sum
  %entry1.at = getelementptr i64, ptr %starts, i64 %sum.next
  %entry0 = load i64, ptr %entry0.at
  %entry1 = load i64, ptr %entry1.at
  %place.at = getelementptr i64, ptr %places, i64 %sum
  %place = load i64, ptr %place.at
  %out = getelementptr REAL, ptr %to, i64 %place
  %old = load REAL, ptr %out
  %base = select i1 %adding, REAL %old, REAL 0.0
  br label %entries
entries:
  %entry = phi i64 [%entry0, %begin], [%entry.next, %gather]
  %total = phi REAL [%base, %begin], [%total.next, %gather]
  %more.entries = icmp slt i64 %entry, %entry1
  br i1 %more.entries, label %gather, label %deliver
gather:
  %column.at = getelementptr i64, ptr %columns, i64 %entry
  %column = load i64, ptr %column.at
  %value.at = getelementptr REAL, ptr %from, i64 %column
  %value = load REAL, ptr %value.at
  %weight.at = getelementptr REAL, ptr %weights, i64 %entry
  %weight = load REAL, ptr %weight.at
  %term = fmul REAL %weight, %value
  %total.next = fadd REAL %total, %term
  %entry.next = add i64 %entry, 1
  br label %entries
deliver:
  store REAL %total, ptr %out
  br label %sums
plane.done:
  %x.next = add i32 %x, 1
  %more.planes = icmp slt i32 %x.next, %x1
  br i1 %more.planes, label %planes, label %row.done
row.done:
  %row.next = add i64 %row, 1
  %more.rows = icmp slt i64 %row.next, %row1
  br i1 %more.rows, label %rows, label %end
end:
  ret void
}

; Each thread claims jobs in their order until none is left, and runs the tasks of each in their order.
define void @run(ptr %call) #0 {
start:
  %box = alloca [6 x i32]
  %box.stops = getelementptr i32, ptr %box, i64 3
  %mode = call i64 @flush_denormals()
  %c = load %Call, ptr %call
  %tasks = extractvalue %Call %c, 0
  %jobs = extractvalue %Call %c, 1
  %job.count = extractvalue %Call %c, 2
  %counter = getelementptr %Call, ptr %call, i32 0, i32 3
  %flags = extractvalue %Call %c, 4
  %lists = extractvalue %Call %c, 5
  %period = extractvalue %Call %c, 6
  %first = extractvalue %Call %c, 7
  %stirred = extractvalue %Call %c, 8
  %yield = extractvalue %Call %c, 9
  %stirred.stops = getelementptr i32, ptr %stirred, i64 3
  %least = load <3 x i32>, ptr %stirred, align 4
  %most = load <3 x i32>, ptr %stirred.stops, align 4
  br label %claim
claim:
  %job = atomicrmw add ptr %counter, i64 1 monotonic
  %claimed = icmp slt i64 %job, %job.count
  br i1 %claimed, label %open, label %end
open:
  %task0.at = getelementptr i32, ptr %jobs, i64 %job
  %task1.at = getelementptr i32, ptr %task0.at, i64 1
  %task0 = load i32, ptr %task0.at
  %task1 = load i32, ptr %task1.at
  br label %each.task
each.task:
  %number = phi i32 [%task0, %open], [%number.next, %finish]
  %task = getelementptr %Task, ptr %tasks, i32 %number
  %wait0.at = getelementptr %Task, ptr %task, i32 0, i32 2
  %wait1.at = getelementptr %Task, ptr %task, i32 0, i32 3
  %wait0 = load i32, ptr %wait0.at
  %wait1 = load i32, ptr %wait1.at
  br label %waits
waits:
  %awaited = phi i32 [%wait0, %each.task], [%awaited.next, %look], [%awaited, %give.way]
  %awaited.next = add i32 %awaited, 1
  %waiting = icmp slt i32 %awaited, %wait1
  br i1 %waiting, label %look, label %clip
look:
  %flag.at = getelementptr i8, ptr %flags, i32 %awaited
  %flag = load atomic i8, ptr %flag.at acquire, align 1
  %ready = icmp ne i8 %flag, 0
  br i1 %ready, label %waits, label %give.way
give.way:
  call i32 %yield()
  br label %waits
clip:
  %starts.at = getelementptr %Task, ptr %task, i32 0, i32 1, i32 0
  %stops.at = getelementptr %Task, ptr %task, i32 0, i32 1, i32 3
  %own.starts = load <3 x i32>, ptr %starts.at, align 4
  %own.stops = load <3 x i32>, ptr %stops.at, align 4
  %starts = call <3 x i32> @llvm.smax.v3i32(<3 x i32> %own.starts, <3 x i32> %least)
  %stops = call <3 x i32> @llvm.smin.v3i32(<3 x i32> %own.stops, <3 x i32> %most)
  store <3 x i32> %starts, ptr %box, align 4
  store <3 x i32> %stops, ptr %box.stops, align 4
  %flat = icmp sge <3 x i32> %starts, %stops
  %empty = call i1 @llvm.vector.reduce.or.v3i1(<3 x i1> %flat)
  br i1 %empty, label %finish, label %choose
choose:
  %offset = load i32, ptr %task
  %offset.wide = sext i32 %offset to i64
  %pass = add i64 %first, %offset.wide
  %cycle = udiv i64 %pass, %period
  %stage = urem i64 %pass, %period
  %list.at = getelementptr ptr, ptr %lists, i64 %stage
  %list = load ptr, ptr %list.at
  br label %operations
operations:
  %operation = phi ptr [%list, %choose], [%operation.next, %operate]
  %function = load ptr, ptr %operation
  %ended = icmp eq ptr %function, null
  br i1 %ended, label %finish, label %operate
operate:
  %argument.at = getelementptr %Operation, ptr %operation, i32 0, i32 1
  %argument = load ptr, ptr %argument.at
  call void %function(ptr %argument, i64 %cycle, ptr %box)
  %operation.next = getelementptr %Operation, ptr %operation, i32 1
  br label %operations
finish:
  %done.at = getelementptr i8, ptr %flags, i32 %number
  store atomic i8 1, ptr %done.at release, align 1
  %number.next = add i32 %number, 1
  %more = icmp slt i32 %number.next, %task1
  br i1 %more, label %each.task, label %claim
end:
  call void @restore_mode(i64 %mode)
  ret void
}
